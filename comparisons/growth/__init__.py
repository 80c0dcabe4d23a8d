"""Growth curves: the comparison, the cross-check and the studies."""
