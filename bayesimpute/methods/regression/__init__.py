"""Proper imputation from a Bayesian regression of one column."""
