"""How a cluster's level becomes the probabilities of the answers."""

from frequentist.ordinal.links.logit import Logit
from frequentist.ordinal.links.neighbours import Neighbours
from frequentist.ordinal.links.steps import Link

LINKS: dict[str, type[Link]] = {"logit": Logit, "adjacent": Neighbours, "stereotype": Neighbours}
