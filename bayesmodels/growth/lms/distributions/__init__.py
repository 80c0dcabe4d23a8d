"""The distributions of ``heterofit/growth/lms/distributions``, written again for the graph."""

from bayesmodels.growth.lms.distributions import bccg, bcpe, bct, normal, shash
from bayesmodels.growth.lms.distributions.base import GraphFamily

GRAPH_FAMILIES: dict[str, GraphFamily] = {
    "normal": normal.FAMILY,
    "bccg": bccg.FAMILY,
    "bct": bct.FAMILY,
    "bcpe": bcpe.FAMILY,
    "shash": shash.FAMILY,
}
