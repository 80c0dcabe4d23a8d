"""Variance clustering (Wang and Zhang 2024): the model, the result interface and the plots."""
