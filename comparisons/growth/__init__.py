"""Growth curves: the comparison and the cross-check."""
