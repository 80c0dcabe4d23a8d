"""The model of Jiao et al. (2024): normal errors whose SD is a shape-restricted spline."""
