"""Markov contagion name by name (Herbertsson 2008)."""
