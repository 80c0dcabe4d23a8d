"""Growth curves by iterative reweighting (Jiao et al. 2024), or by maximum likelihood."""
