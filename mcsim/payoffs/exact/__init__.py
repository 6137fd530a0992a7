"""Contracts valued on a model's law, with no simulation."""
