"""Survey designs and their variances."""
