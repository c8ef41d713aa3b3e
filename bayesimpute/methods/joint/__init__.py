"""Methods that impute a block of columns together."""
