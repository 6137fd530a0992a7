"""Arrivals at a CIR intensity with jumps: the part that jump-CIR and CIR clusters have in common."""
