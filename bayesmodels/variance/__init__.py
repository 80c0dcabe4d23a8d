"""Variance clustering under three fusion priors.

Only sampling loads PyMC. Reading a saved posterior does not.
"""
