"""Ordinal mixtures (Preedalikit et al. 2023): the model, the result interface and the plots."""
