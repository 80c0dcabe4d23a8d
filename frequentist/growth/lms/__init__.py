"""LMS models by penalised likelihood, with the smoothness estimated as the fit proceeds."""
