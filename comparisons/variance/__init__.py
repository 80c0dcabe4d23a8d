"""Variance clusters: the comparison and the cross-check."""
