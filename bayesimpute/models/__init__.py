"""PyMC programs, their step methods, and the one call to ``pm.sample``."""
