"""The ways to a result: `impute`, `load` and `Imputer`."""
