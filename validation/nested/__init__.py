"""Brute-force nested simulation of an LSS and a tranche option. It shares no code with mcsim."""
