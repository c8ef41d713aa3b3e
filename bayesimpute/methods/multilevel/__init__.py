"""The samplers behind `Multilevel`: its terms, numbers, levels, and covariates of an analysis."""
