"""How a cluster's level becomes the probabilities of the answers. Each link is one file."""

from bayesmodels.ordinal.links import logit

LINKS = {"logit": logit.LINK}
