"""Brownian names on random clocks (Cantia and Tunaru 2017)."""
