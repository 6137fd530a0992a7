"""Matplotlib figures for each kind of result. None touches pyplot or its settings."""
