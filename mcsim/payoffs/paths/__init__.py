"""Contracts valued path by path, in Numba kernels."""
