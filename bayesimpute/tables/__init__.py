"""Files and DataFrames, to and from typed columns and arrays."""
