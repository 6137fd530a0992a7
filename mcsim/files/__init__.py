"""Reading scenarios and results; writing results and paths."""
