"""Methods for the records of a panel."""
