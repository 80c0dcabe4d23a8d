"""Checks of a fitted mixture: one cluster more, the covariates' part, and proportional odds."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from frequentist.ordinal.direct.problem import DirectProblem
from frequentist.ordinal.estimate import OrdinalEstimate
from frequentist.ordinal.fitting import REFIT_STARTS, with_new_items
from frequentist.ordinal.solvers import like, search_for
from heterofit.errors import DataError, counted, listing
from heterofit.numerics.arrays import Array
from heterofit.ordinal.data import OrdinalData, Respondents
from heterofit.ordinal.parameters import MixtureParameters, matching
from heterofit.ordinal.structures import FreeProbabilities, ItemCutpoints
from heterofit.reporting.agreement import agreement, measures_text
from heterofit.reporting.report import Check
from heterofit.reporting.text import p_text
from heterofit.runtime.parallel import generator, thread_map

_SIMULATED_SUBJECTS = 30_000
_PIECE = 2_000


@dataclass(frozen=True, eq=False, repr=False)
class Test(Check):
    """A test at the 5% level. It has passed if the fitted model is not rejected."""

    statistic: float
    p_value: float


def as_independent(data: OrdinalData) -> str:
    psu = data.sampling.psu
    return f" It takes no account of {psu}, so p may be too small." if psu else ""


def one_more_cluster(
    data: OrdinalData, fitted: OrdinalEstimate, replicates: int, seed: int, jobs: int | None
) -> Test:
    """The data and each replicate get the same search, so that their statistics compare fairly."""
    estimate, max_iter = fitted.parameters, fitted.settings["max_iter"]

    def statistic(number: int) -> tuple[float, bool]:
        rng = generator(seed, number)
        drawn = with_new_items(estimate, rng) if number else estimate
        answers = drawn.replicate(data, rng) if number else data.y
        problem = like(data, fitted, data.respondents._replace(y=answers))
        start = problem.rows(problem.vector_of(drawn))
        null = search_for(problem, rng, max_iter).plain(REFIT_STARTS, [start]).best
        larger = search_for(problem.with_clusters(data.clusters + 1), rng, max_iter)
        other = larger.plain(REFIT_STARTS, larger.splits(problem.rows(null.vector))).best
        return max(2 * (other.value - null.value), 0.0), null.converged and other.converged

    found = thread_map(statistic, range(replicates + 1), "Bootstrapping", jobs)
    values, converged = np.array(found).T
    # A replicate that gave no number counts against rejecting.
    p_value = float((~(values < values[0] - 1e-6)).mean())
    verdict = "fit" if p_value <= 0.05 else "do not fit"
    gain = "gain in the lower bound" if data.structure.groups_items else "log-likelihood ratio"
    sentence = (
        f"{data.clusters + 1} clusters {verdict} significantly better than {data.clusters}: "
        f"twice the {gain} is {values[0]:.2f}, p = {p_value:.3g} from {replicates} "
        "bootstrap replicates."
    )
    if failed := int((converged == 0).sum()):
        sentence += f" {counted(failed, 'refit')} did not converge; their last values are used."
    sentence += as_independent(data)
    quantiles = pd.Index([0.5, 0.9, 0.95], name="quantile under the fit")
    table = pd.DataFrame({"statistic": np.nanquantile(values[1:], quantiles)}, quantiles)
    return Test(p_value > 0.05, sentence, table, float(values[0]), p_value)


def partition_change(without: pd.Series, with_covariates: pd.Series, clusters: int) -> Check:
    without, with_covariates = (own.reset_index(drop=True) for own in (without, with_covariates))
    found = agreement(without.rename("without"), with_covariates.rename("with covariates"))
    order = matching(*(np.eye(clusters)[labels - 1] for labels in (without, with_covariates)))
    moved = int((order[without - 1] != with_covariates - 1).sum())
    sentence = (
        f"When the covariates enter, {moved:,} of the {len(without):,} respondents change "
        f"cluster ({measures_text(found)})."
    )
    return Check(moved == 0, sentence, found.table)


def proportional_odds(data: OrdinalData, estimate: MixtureParameters, seed: int) -> Test:
    """A score test of effects that differ from cutpoint to cutpoint.

    The expected information is by simulation from the fit; the observed scores' own spread would
    reject far too often.
    """
    if data.link.name != "logit" or data.structure.groups_items:
        raise DataError(
            "This test is for the logit link without item clusters. To weigh the links against "
            "each other, use select(model, link=['logit', 'adjacent', 'stereotype'])."
        )
    if isinstance(data.structure, ItemCutpoints | FreeProbabilities):
        raise DataError(
            "This test is for shared cutpoints. To see whether cutpoints by item suffice, compare "
            "them with cutpoints='free', as latent_classes does."
        )
    cuts, who = len(estimate.cutpoints), data.respondents
    sizes = {"clusters": data.clusters - 1, "items": data.structure.effect_columns - 1}
    sizes |= dict.fromkeys(data.own_names + data.shared_names, 1)
    owners = np.repeat(list(sizes), [size * (cuts - 1) for size in sizes.values()])
    if not len(owners):
        raise DataError("Proportional odds is no restriction with two answers, or with no effects.")
    rng, n = generator(seed), len(data.y)
    pieces = np.array_split(np.arange(n), -(-n // _PIECE))
    observed = (_scores(data, estimate, who.among(rows)) for rows in pieces)
    score = np.sum([scores.sum(axis=0) for scores in observed], axis=0)
    information, spread = np.zeros((2, len(score), len(score)))
    for _ in range(_SIMULATED_SUBJECTS // _PIECE):
        some = who.among(rng.integers(n, size=_PIECE))
        some = some._replace(y=estimate.simulate(data, some, rng)[0])
        simulated = _scores(data, estimate, some) * math.sqrt(n / _SIMULATED_SUBJECTS)
        information += (simulated / some.weights[:, None]).T @ simulated
        spread += simulated.T @ simulated
    extra, fitted = slice(len(owners)), slice(len(owners), None)
    inverse = np.linalg.pinv(information[fitted, fitted], 1e-10, hermitian=True)
    explained = information[extra, fitted] @ inverse
    unexplained = np.hstack([np.eye(len(owners)), -explained])
    efficient, variance = unexplained @ score, unexplained @ spread @ unexplained.T

    def tested(chosen: Array) -> dict[str, float]:
        values, vectors = np.linalg.eigh(variance[np.ix_(chosen, chosen)])
        informed = values > 1.0  # in a direction with less, a few rare answers would decide it
        statistic = ((efficient[chosen] @ vectors)[informed] ** 2 / values[informed]).sum()
        df = int(informed.sum())
        p_value = special.chdtrc(df, statistic) if df else 1.0
        return {"statistic": statistic, "df": df, "p_value": p_value}

    rows_by_name = {name: tested(owners == name) for name in dict.fromkeys(owners.tolist())}
    overall = tested(np.ones(len(owners), dtype=bool))
    table = pd.DataFrame.from_dict(rows_by_name | {"(all)": overall}, orient="index")
    passed = bool(overall["p_value"] > 0.05)
    verdict = "not rejected" if passed else "rejected"
    sentence = f"Proportional odds is {verdict} (score test, {p_text(overall['p_value'])})."
    suspects = [name for name, row in rows_by_name.items() if row["p_value"] < 0.05]
    if not passed and suspects:
        sentence += f" The effects of {listing(suspects)} differ along the scale."
    if not passed:
        sentence += (
            " The alternatives are link='adjacent' and link='stereotype' (--link), which select "
            "can compare."
        )
        if "items" in suspects:
            sentence += " cutpoints='by_item' (--cutpoints) frees the items' effects."
    table, sentence = table.rename_axis("effect"), sentence + as_independent(data)
    return Test(passed, sentence, table, overall["statistic"], overall["p_value"])


def _scores(data: OrdinalData, estimate: MixtureParameters, who: Respondents) -> Array:
    """By subject: the weighted scores of the cutpoint-specific effects, then of the fitted ones."""
    problem, cuts, (answers, x, *_) = DirectProblem.of(data, who), len(estimate.cutpoints), who
    shares = problem.memberships(problem.vector_of(estimate))
    counts = (answers[..., None] == np.arange(cuts + 1)).astype(float)
    counts = counts if data.tells_items_apart else counts.sum(axis=1, keepdims=True)
    level = estimate.levels(x)
    at_most = special.expit(estimate.cutpoints - level[..., None])
    squeeze = 1 / np.expm1(np.diff(estimate.cutpoints))
    by_cut = counts[:, None, :, :-1] * (1 - at_most + np.r_[0, squeeze])
    by_cut -= counts[:, None, :, 1:] * (at_most + np.r_[squeeze, 0])
    by_cut *= shares[:, :, None, None]
    z = problem.standardiser.apply(x) + np.zeros((counts.shape[1], 1))
    single = (x - problem.standardiser.centre) / data.x_rows.std(axis=0) + 0 * z
    own, by_level = len(data.own_names), by_cut.sum(axis=3)
    by_item = by_cut if data.structure.effect_columns > 1 else by_cut.sum(axis=2, keepdims=True)
    design, group = problem.cells.groups
    joining = design[group[problem.of_subject]]
    blocks = [
        by_cut.sum(axis=2)[:, 1:, 1:],
        by_item.sum(axis=1)[:, 1:, 1:],
        single.swapaxes(1, 2) @ by_cut.sum(axis=1)[..., 1:],
        by_cut.sum(axis=(1, 2)),
        by_level @ np.insert(z[..., :own], 0, 1.0, axis=2),
        by_level.sum(axis=1, keepdims=True) @ z[..., own:],
        by_item.sum(axis=3 if data.structure.interaction else (1, 3)),
        (shares - estimate.priors(who.z))[:, :, None] * joining[:, None],
    ]
    return (
        np.hstack([block.reshape(len(x), block[0].size) for block in blocks]) * who.weights[:, None]
    )
