"""Growth curves (Jiao et al. 2024): the model, the result interface and the plots."""
