"""What every input has in common: checked fields, units, limits and errors."""
