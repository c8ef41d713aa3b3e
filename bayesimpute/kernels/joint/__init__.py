"""Numerics of several incomplete columns at once."""
