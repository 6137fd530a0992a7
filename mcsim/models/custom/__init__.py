"""Models that users write outside the package."""
