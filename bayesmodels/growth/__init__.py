"""Growth curves with positive-constrained splines, so that every draw has the shape.

Only sampling loads PyMC. Reading a saved posterior does not.
"""
