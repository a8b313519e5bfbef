"""Internal: outcomes and weights to a value and its standard error."""
