"""LMS models, in which a smooth's penalty is a prior."""
