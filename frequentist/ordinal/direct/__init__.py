"""The paper's own likelihood, with Newton's method on all its parameters at once."""
