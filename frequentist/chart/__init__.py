"""The front door for reference charts: from a table and its columns to a model and a fit."""
