"""Regression models and their families."""
