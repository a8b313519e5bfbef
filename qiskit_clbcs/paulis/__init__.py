"""Internal: bit-packed Pauli strings of any width, and which basis covers which term."""
