"""Clusters of items, alone or together with clusters of subjects."""
