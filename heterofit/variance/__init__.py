"""Variance clustering (Wang and Zhang 2024): the model, and what both engines report."""
