"""Ordinal mixtures by EM and a direct maximisation (Preedalikit et al. 2023)."""
