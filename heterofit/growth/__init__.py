"""Growth curves (Jiao et al. 2024): the model, and what both engines report."""
