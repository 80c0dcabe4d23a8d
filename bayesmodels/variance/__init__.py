"""Variance clustering under three fusion priors.

``result`` holds the posterior; ``setup``, ``graph`` and ``fitting`` load PyMC.
"""
