"""Contracts valued on a model's Markov chain, in NumPy."""
