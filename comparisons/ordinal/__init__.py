"""Ordinal mixtures: the comparison and the cross-check."""
