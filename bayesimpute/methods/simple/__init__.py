"""Means, ratios and least-squares predictions."""
