"""The default method: a regression with learned terms, and donors from the leaves of a tree."""
