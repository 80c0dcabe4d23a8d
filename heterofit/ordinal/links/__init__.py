"""How a level becomes the probabilities of the answers."""

from heterofit.ordinal.links.logit import LOGIT
from heterofit.ordinal.links.neighbours import ADJACENT, STEREOTYPE

LINKS = {link.name: link for link in (LOGIT, ADJACENT, STEREOTYPE)}
