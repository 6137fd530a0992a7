"""What a user asks of a scenario: price, validate, simulate."""
