"""The default priors of an ordinal mixture."""

from bayesmodels.distributions import Prior, prior
from bayesmodels.ordinal.links import LINKS
from bayesmodels.ordinal.structure import MixtureStructure


def default_priors(structure: MixtureStructure, unit: float) -> dict[str, Prior]:
    """Logits have no units and covariates are standardised, so these suit any data.

    ``unit`` is the effect that can make a difference of one logit.
    """
    priors = _ordinal_priors(structure, unit) if structure.ordinal else {}
    if not structure.ordinal:
        priors["answers"] = prior("Dirichlet", "a cluster's answers to an item", concentration=1)
    if structure.shrunk and not structure.fixed_shrinkage:
        about = "how many answers the ordinal model is worth"
        priors["shrinkage"] = prior("LogNormal", about, median=20, sigma=1)
    if structure.clusters > 1:
        priors["proportions"] = prior("Dirichlet", "keeps clusters from emptying", concentration=4)
    if structure.item_clusters > 1:
        about = "keeps item clusters from emptying"
        priors["item_proportions"] = prior("Dirichlet", about, concentration=4)
    if structure.membership:
        priors["membership"] = prior("Normal", "the log odds for one SD of a covariate", sigma=1.5)
    return priors


def _ordinal_priors(structure: MixtureStructure, unit: float) -> dict[str, Prior]:
    priors = {}
    if (cuts := int(structure.layout.sizes.max()) - 1) > 1:
        priors["gap"] = LINKS[structure.link].gap_prior(cuts)
    if structure.scored:
        priors["steps"] = prior("Dirichlet", "the gaps between the scores", concentration=1)
    about = "a cluster's level at the mean covariates"
    priors["cluster"] = prior("Normal", about, sigma=3 * unit)
    if structure.own + structure.shared:
        priors["slope"] = prior("StudentT", "the effect of one SD of a covariate", nu=4, sigma=unit)
    if structure.items > 1:
        priors["item"] = prior("ZeroSumNormal", "the item effects", sigma=1.5 * unit)
    if structure.by_cluster:
        priors["interaction"] = prior("ZeroSumNormal", "a cluster's own item effects", sigma=unit)
    return priors
