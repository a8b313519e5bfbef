"""Internal: distributions and lists of bases, C-LBCS and each baseline."""
