"""Find and choose donors."""
