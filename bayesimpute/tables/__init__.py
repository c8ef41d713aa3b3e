"""Tables in memory: typed columns, terms and formulas."""
