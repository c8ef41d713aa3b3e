"""Find a table's structure: skips, tick boxes, codes, clusters, computed columns and orders."""
