"""The front door for ring tests: from a table and its columns to a model and its answers."""
