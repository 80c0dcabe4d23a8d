"""Variance clustering by pairwise fusion (Wang and Zhang 2024), or by ICL."""
