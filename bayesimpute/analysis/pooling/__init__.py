"""Rubin's rules, joint tests and the pooled result."""
