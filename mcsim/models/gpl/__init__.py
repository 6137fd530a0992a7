"""Generalized-Poisson clusters of defaults (Brigo, Pallavicini and Torresetti 2010)."""
