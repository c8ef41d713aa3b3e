"""`Imputations`, and all that can be done with a finished run."""
