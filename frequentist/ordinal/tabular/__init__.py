"""Models in which each cluster has one table of answer probabilities, fitted by plain EM."""
