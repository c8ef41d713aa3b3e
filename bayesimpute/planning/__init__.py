"""From options and a table to a checked plan."""
