"""The answers as an observed variable, in the model that users get."""

import numpy as np

from bayesmodels.blueprints import pm, pt
from bayesmodels.draws import Tensor, Tensors
from bayesmodels.observing import observe_groups, sum_by
from bayesmodels.ordinal.link import Answers, ladder_of
from bayesmodels.ordinal.links import LINKS
from bayesmodels.ordinal.structure import MixtureStructure
from heterofit.ordinal.data import OrdinalData


def observe(data: OrdinalData, structure: MixtureStructure, terms: Tensors) -> Tensor:
    """``y`` has each answer that was given, as its place on the scale, from 1."""
    (subject, item), places, layout = np.nonzero(data.given), data.places, data.layout
    scale, numbers = item * layout.by_item, layout.ranks

    def logs(given: Tensors, cluster: Tensor, code: Tensor) -> Tensor:
        """Of chosen answers in some clusters. The last axis runs over the rows of ``y``."""
        if structure.free:
            return pt.log(given["probabilities"][cluster, item, code])
        level = given["effects"][cluster, item * (structure.items > 1)]
        if "slopes" in given:
            level += (given["slopes"][cluster] * data.x[subject, item * data.varying]).sum(axis=-1)
        answers = Answers.of(layout, item, pt.as_tensor(numbers)[scale, code])
        ladder = ladder_of(given, layout, structure.scored)
        return LINKS[structure.link].log_probability(ladder, level, answers)

    def priors(given: Tensors) -> Tensor:
        """Their logs, by subject and cluster."""
        if "membership" in given:
            odds = pt.dot(np.insert(data.z, 0, 1.0, axis=1), given["membership"].T)
            return odds - pt.logsumexp(odds, axis=1, keepdims=True)
        return pt.log(given.get("proportions", np.ones(1))) + np.zeros((len(data.y), 1))

    def log_density(y: Tensor, given: Tensors) -> Tensor:
        codes = pt.as_tensor(np.searchsorted(places, np.arange(places[-1] + 1)))[y]
        each = logs(given, np.arange(data.clusters)[:, None], codes)
        mixed = pt.logsumexp(sum_by(subject, each.T) + priors(given), axis=1)
        return mixed * data.weights * data.efficiency

    def simulate(given: Tensors) -> Tensor:
        cluster = pm.Categorical.dist(logit_p=priors(given))[subject]
        each = logs(given, cluster, np.arange(len(places))[:, None]).T
        each += np.where(layout.offered[scale], 0, -np.inf)
        return pt.as_tensor(places)[pm.Categorical.dist(logit_p=each)]

    behind: tuple[str, ...] = ("cutpoints", "effects", "shrinkage") if structure.free else ()
    behind += ("blocks", "item_proportions", "assignment")
    given = {name: terms[name] for name in structure.given if name not in behind}
    return observe_groups(places[data.y[subject, item]], given, log_density, simulate)
