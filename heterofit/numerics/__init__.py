"""Arithmetic that knows nothing of any model: arrays, splines and partitions."""
