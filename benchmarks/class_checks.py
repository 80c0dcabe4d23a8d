"""Do the survey's checks and its three-step analysis hold, where the truth is known?

``python -m benchmarks.class_checks [SETS]``, with that many data sets for each check.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import frequentist
from heterofit import GrowthCurve, InputError, OrdinalMixture
from heterofit.ordinal.parameters import matching
from heterofit.runtime.processes import process_map

_ITEMS = 8
_CHECKS = "trait_fits_as_well", "model_rejected", "cluster_of_one_answer"


def _survey(kind: str, size: int, answers: int, rng: np.random.Generator) -> pd.DataFrame:
    """A normal trait; two classes, with or without a copied answer; or three that cross."""
    slopes, places = rng.uniform(1.2, 2.2, _ITEMS), rng.normal(0, 0.5, _ITEMS)
    if kind == "trait":
        levels = rng.normal(size=(size, 1))
    elif kind == "crossing":
        profiles = np.array([[1, 1], [1, -1], [-1, 0.5]]).repeat(_ITEMS // 2, axis=1)
        levels = 0.8 * profiles[rng.choice(3, size, p=[0.4, 0.35, 0.25])]
    else:
        levels = np.where(rng.random((size, 1)) < 0.4, 0.8, -0.8)
    latent = slopes * (levels - places) + rng.logistic(size=(size, _ITEMS))
    table = 1 + np.searchsorted(np.linspace(-3, 3, answers + 1)[1:-1], latent)
    if kind == "copied":
        table[:, 1] = np.where(rng.random(size) < 0.3, table[:, 0], table[:, 1])
    return pd.DataFrame(table).add_prefix("q").assign(level=levels[:, 0])


def _door(kind: str, size: int, answers: int, seed: int) -> list[bool]:
    table = _survey(kind, size, answers, np.random.default_rng(seed))
    found = frequentist.latent_classes(table, "q*", range(1, 6 if kind == "trait" else 5), jobs=1)
    facts = {own.code: own.facts for own in found.findings}
    pairs = [*facts.get("pairs_joined", {}).get("pairs", [])]
    pairs += [facts["pair_dependent"]["items"]] if "pair_dependent" in facts else []
    named = ["q0", "q1"] in pairs and found.best.model.clusters == 2
    return [*(code in facts for code in _CHECKS), bool(pairs), named]


def _three_step(small: float, strength: float, seed: int) -> list[float]:
    """For each kind of column: two tests of noise, and the intervals of noise and of an effect."""
    rng, size = np.random.default_rng(seed), 700
    cluster = rng.choice(3, size, p=[small, 0.4, 0.6 - small])
    levels = strength * np.array([[1, 1], [1, -1], [-1, -1]]).repeat(4, axis=1)[cluster]
    table = pd.DataFrame(1 * (levels + rng.logistic(size=levels.shape) > 0)).add_prefix("q")
    truths, columns = {}, {}
    for kind, shift, k in itertools.product(_KINDS, (0, 1), range(10)):
        means = 1 + shift * np.array([0.8, 0.3, -0.4])
        if isinstance(kind, float):
            values, means = 1 * (rng.random(size) < kind * means[cluster]), kind * means
        elif kind == "normal":
            values = means[cluster] + 0.3 * rng.normal(size=size)
        else:
            values = means[cluster] * rng.lognormal(-0.5, 1, size)
        columns[name := f"{kind} {shift} {k}"], truths[name] = values, means
    model = OrdinalMixture("~ 1", table.assign(**columns), items="q*", clusters=3, cutpoints="free")
    fit = frequentist.fit(model, starts=10, jobs=1)
    try:
        found = fit.three_step(list(columns)).to_numpy().reshape(len(_KINDS), 2, 10, 3, -1)
    except InputError:
        return [np.nan] * 4 * len(_KINDS)
    order = matching(fit.membership.to_numpy(), np.eye(3)[cluster])
    true = np.reshape([*truths.values()], found.shape[:-1])[..., order]
    covered, p = (
        ((found[..., 2] <= true) & (true <= found[..., 3])).mean(axis=(2, 3)),
        found[:, 0, :, 0, 4],
    )
    return [*np.column_stack([(p <= 0.05).mean(axis=1), (p <= 0.001).mean(axis=1), covered]).flat]


_KINDS = (0.02, 0.05, 0.2, 0.5, "normal", "lognormal")


def _schools(schools: int, seed: int) -> list[bool]:
    """With and without ``psu``: are a share and a chart's median and low centile covered?"""
    rng, school = np.random.default_rng(seed), np.arange(schools).repeat(20)
    high = rng.random(len(school)) < rng.beta(2, 3, schools)[school]
    age = rng.uniform(5, 15, schools)[school] + rng.uniform(-2, 2, len(school))
    errors = 0.08 * rng.normal(size=schools)[school] + 0.15 * rng.normal(size=len(school))
    table = pd.DataFrame(rng.binomial(1, np.where(high, 0.8, 0.2)[:, None], (len(school), 6)))
    table = table.add_prefix("q").assign(school=school, age=age, y=np.exp(0.03 * age + errors))
    found = []
    for psu in ("school", None):
        model = OrdinalMixture("~ 1", table, items="q*", clusters=2, cutpoints="free", psu=psu)
        fit = frequentist.fit(model, starts=3, jobs=1)
        chart = frequentist.fit(GrowthCurve("y ~ smooth(age)", table, family="bccg", psu=psu))
        rows = [(fit.estimates().loc["proportion[1]"], 0.4)]
        for prob, z in ((0.5, 0.0), (0.025, -1.96)):
            rows.append((chart.centile_band({"age": [10]}, prob).iloc[0], np.exp(0.3 + 0.17 * z)))
        found += [row["lower"] < true < row["upper"] for row, true in rows]
    return found


def _quietly(work: Callable[[int], Any], seed: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return work(seed)


def _over(work: Callable[[int], Any], sets: int) -> np.ndarray:
    return np.array(process_map(partial(_quietly, work), range(sets), "Simulating", None), float)


def checks(sets: int) -> Iterator[str]:
    yield "kind, respondents, answers: trait, rejected, one answer, any pair, the pair with 2"
    for design in itertools.product(("trait", "two", "crossing", "copied"), (300, 1000), (2, 4)):
        shares = _over(partial(_door, *design), sets).mean(axis=0)
        yield f"{design}: " + ", ".join(f"{share:.0%}" for share in shares)


def three_step(sets: int) -> Iterator[str]:
    for design in ((0.05, 2.0), (0.2, 1.2)):
        rows = _over(partial(_three_step, *design), sets)
        yield f"Smallest cluster and strength {design}; {np.isnan(rows[:, 0]).sum()} refused"
        for kind, own in zip(_KINDS, np.nanmean(rows, axis=0).reshape(-1, 4), strict=True):
            rates = "rejects {:.1%} at 5% and {:.2%} at 0.1%; covers {:.1%}, or with effects {:.1%}"
            yield f"  {kind}: {rates.format(*own)}"


def designs(sets: int) -> Iterator[str]:
    for schools in (30, 100):
        shares = _over(partial(_schools, schools), sets).mean(axis=0)
        covers = "{:.0%}, {:.0%}, {:.0%}; without psu {:.0%}, {:.0%}, {:.0%}".format(*shares)
        yield f"{schools} schools: a share, a median and a 2.5th centile are covered {covers}"


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 60
    for line in itertools.chain(three_step(3 * count), designs(5 * count), checks(count)):
        print(line, flush=True)
