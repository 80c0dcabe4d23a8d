"""Ordinal mixtures: the comparison, the cross-check and the studies."""
