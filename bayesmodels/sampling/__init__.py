"""Sample a PyMC model with nutpie. Importing these modules loads PyMC."""
