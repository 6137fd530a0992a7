"""A top-down default intensity with crises (Paulot 2009)."""
