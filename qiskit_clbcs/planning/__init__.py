"""Internal: whole shots for each basis, and the weight of each term in each basis."""
