"""How a cluster's level becomes the probabilities of the answers. Each link is one file."""

from frequentist.ordinal.links.logit import Logit
from frequentist.ordinal.links.steps import Link

LINKS: dict[str, type[Link]] = {"logit": Logit}
