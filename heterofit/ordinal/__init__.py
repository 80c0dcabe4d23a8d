"""Ordinal mixtures (Preedalikit et al. 2023): the model, and what both engines report."""
