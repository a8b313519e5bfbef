"""Internal: the primitive, with its pubs, rounds, cache and job."""
