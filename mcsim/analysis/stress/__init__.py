"""What a book gains or loses when the world changes."""
