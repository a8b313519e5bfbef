"""Internal: bases to circuits to bit arrays, on a sampler, a backend or Aer."""
