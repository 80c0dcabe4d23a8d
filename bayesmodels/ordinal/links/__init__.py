"""How a cluster's level becomes the probabilities of the answers."""

from bayesmodels.ordinal.links import logit, neighbours

LINKS = {"logit": logit.LINK, "adjacent": neighbours.LINK, "stereotype": neighbours.LINK}
