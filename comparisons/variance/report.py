"""What the report says first about variance clusters, and the standards' tables for it."""

import numpy as np
import pandas as pd

from bayesmodels.variance import report as bayes
from bayesmodels.variance.result import VariancePosterior
from frequentist.variance import report as frequentist
from frequentist.variance.result import VarianceFit
from heterofit.reporting.report import Tables
from heterofit.tables.columns import named
from heterofit.variance import iso5725
from heterofit.variance import report as shared
from heterofit.variance.inference import VarianceInference, mean_sd_by_group, members

_MARKS = {"straggler": " *", "outlier": " **", "warning": " *", "action": " **"}


def verdict(fit: VarianceFit | None, posterior: VariancePosterior | None) -> list[str]:
    """What both engines support, or that they differ; a paragraph each."""
    if fit is None or posterior is None:
        said = (
            frequentist.verdict(fit.inference)
            if fit
            else bayes.verdict(posterior.inference)
            if posterior
            else []
        )
        return [" ".join(said)]
    cautions = dict.fromkeys(
        [*shared.cautions(fit.inference), *shared.cautions(posterior.inference)]
    )
    if not (fit.converged and posterior.converged):
        cautions["One of the fits did not converge, so this is provisional."] = None
    evidence = " ".join([frequentist.tested(fit.inference), *bayes.support(posterior.inference)])
    theirs = posterior.labels.loc[fit.labels.index]
    if fit.labels.equals(theirs):
        return [
            *cautions,
            " ".join(["The two analyses agree.", *shared.groups(fit.inference)]),
            evidence,
        ]
    return [
        *cautions,
        " ".join(["The two analyses differ on the groups.", *_common(fit.labels, theirs)]),
        " ".join(["Frequentist:", *shared.groups(fit.inference)]),
        " ".join(["Bayesian:", *shared.groups(posterior.inference)]),
        evidence,
    ]


def _common(ours: pd.Series, theirs: pd.Series) -> list[str]:
    if min(ours.max(), theirs.max()) == 1:
        return ["Only one of them splits the units, so none can be named with confidence."]
    apart = [
        f"{named(units, 40)} apart as {word} consistent than all the rest"
        for word, sign in (("less", -1), ("more", 1))
        if len(units := _shared_end(sign * ours, sign * theirs))
    ]
    if apart:
        return [f"Both set {', and '.join(apart)}."]
    worst = [labels == labels.max() for labels in (ours, theirs)]
    if (both := worst[0] & worst[1]).any() and max(each.mean() for each in worst) <= 0.5:
        return [f"Both put {named(ours.index[both], 40)} in the least consistent group."]
    return ["Both find that the units differ, but they divide them differently."]


def _shared_end(ours: pd.Series, theirs: pd.Series) -> pd.Index:
    """The fewest units, and at most half, that make up the first groups of both partitions."""
    for last in np.unique(ours)[:-1]:
        first = ours <= last
        if first.mean() <= 0.5 and theirs[first].max() < theirs[~first].min():
            return ours.index[first]
    return ours.index[:0]


def groups(fit: VarianceFit | None, posterior: VariancePosterior | None) -> pd.DataFrame:
    """Every member of every group."""
    results = {"Frequentist": fit, "Bayesian": posterior}
    tables = {
        engine: pd.DataFrame(
            {"SD": mean_sd_by_group(result.inference), "units": members(result.inference)}
        )
        for engine, result in results.items()
        if result is not None
    }
    first, *others = tables.values()
    if all(first["units"].equals(other["units"]) for other in others):
        sds = {f"{engine} SD": table["SD"] for engine, table in tables.items()}
        return pd.DataFrame(sds | {"units": first["units"]}).rename(lambda k: f"Group {k + 1}")
    both = pd.concat(tables)
    return both.set_axis([f"{engine}, group {k + 1}" for engine, k in both.index])


def standard_tables(inference: VarianceInference) -> Tables:
    if inference.data.has_covariates:
        return {}
    materials = inference.materials
    mandel, zscores = iso5725.mandel(materials), iso5725.zscores(materials)

    def by_unit(values: pd.Series, flags: pd.Series) -> pd.DataFrame:
        marked = values.map("{:.2f}".format).where(np.isfinite(values), "-") + flags.map(
            _MARKS
        ).fillna("")
        return marked.unstack(0).reindex(materials.units, columns=materials.index).fillna("")

    limits = "(* straggler, beyond the 5% limit; ** outlier, beyond the 1% limit)"
    return shared.precision_highlights(inference) | {
        "Robust estimates, by Algorithms A and S": iso5725.precision(materials).filter(
            like="robust"
        ),
        "z-scores against those (* beyond 2; ** 3 or more)": by_unit(
            zscores["z"], zscores["signal"]
        ),
        f"Mandel's h {limits}": by_unit(mandel["h"], mandel["h_flag"]),
        f"Mandel's k {limits}": by_unit(mandel["k"], mandel["k_flag"]),
    }
