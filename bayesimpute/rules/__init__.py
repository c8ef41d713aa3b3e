"""Skip patterns, bounds, derived columns and checks, and how imputations keep them."""
