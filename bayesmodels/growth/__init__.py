"""Growth curves with positive-constrained splines, so that every draw has the shape.

``result`` holds the posterior; ``setup``, ``graph`` and ``fitting`` load PyMC.
"""
