"""The evidence: published and independently computed figures, priced by both methods."""
