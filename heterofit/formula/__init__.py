"""Formulas: from text to terms, and from terms and a table to a design matrix."""
