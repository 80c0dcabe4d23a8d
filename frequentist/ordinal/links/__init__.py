"""How a cluster's level becomes the probabilities of the answers."""

from frequentist.ordinal.links.logit import Logit
from frequentist.ordinal.links.neighbours import Neighbours
from frequentist.ordinal.links.steps import LinkRecord

LINKS: dict[str, type[LinkRecord]] = {
    "logit": Logit,
    "adjacent": Neighbours,
    "stereotype": Neighbours,
}
