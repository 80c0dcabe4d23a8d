"""Variance clusters: the comparison, the cross-check and the studies."""
