"""Estimates from completed sets, and their pooling."""
