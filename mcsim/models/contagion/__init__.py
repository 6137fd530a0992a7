"""Markov contagion among exchangeable names (Herbertsson 2008)."""
