"""A whole result in one file."""
