"""Ordinal mixtures with the memberships summed out and the draws relabelled afterwards.

``result`` holds the posterior; ``setup``, ``graph`` and ``fitting`` load PyMC.
"""
