"""Ordinal mixtures with the memberships summed out and the draws relabelled afterwards.

Only sampling loads PyMC. Reading a saved posterior does not.
"""
