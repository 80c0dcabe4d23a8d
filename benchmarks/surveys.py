"""How often the survey tools are right, on simulated surveys whose truth is known."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

import frequentist
from heterofit import OrdinalMixture
from heterofit.ordinal.diagnostics import item_doubts

_PROFILE = np.array([1.3, -1.3, 1.0, -1.0, 1.3, 0.0])


def _answers(levels: np.ndarray, answers: int, rng: np.random.Generator) -> pd.DataFrame:
    cuts = np.linspace(-3, 3, answers + 1)[1:-1]
    table = pd.DataFrame(1 + np.searchsorted(cuts, levels + rng.logistic(size=levels.shape)))
    return table.add_prefix("q").mask(rng.random(levels.shape) < 0.05)


def _survey(subjects: int, seed: int) -> pd.DataFrame:
    """Two opposite clusters. z predicts them with a slope of 1."""
    rng = np.random.default_rng(seed)
    z = rng.normal(size=subjects)
    first = rng.random(subjects) < special.expit(0.4 + z)
    table = _answers(np.where(first, 1, -1)[:, None] * _PROFILE, 4, rng)
    return table.assign(z=z, u=rng.random(subjects))


def _door(seed: int) -> bool:
    return (
        frequentist.latent_classes(_survey(400, seed), "q*", range(1, 5)).best.model.clusters == 2
    )


def _sandwich(seed: int) -> bool:
    table = _survey(2500, seed).assign(w=lambda t: np.where(t["q0"] > 2, 5, 5 / 3))
    sampled = table[table["u"] < 1 / table["w"]]
    model = OrdinalMixture(
        "~ 1",
        sampled,
        items="q*",
        clusters=2,
        cutpoints="free",
        shrinkage=0,
        membership="z",
        weights="w",
    )
    row = frequentist.fit(model, starts=3).estimates(identification="first").loc["membership[2]:z"]
    return any(row["lower"] < slope < row["upper"] for slope in (-1, 1))


def _warned(subjects: int, items: int, answers: int, gap: float, rng: np.random.Generator) -> bool:
    levels = rng.choice([-gap, gap], (subjects, 1)) * np.ones(items)
    data = OrdinalMixture("~ 1", _answers(levels, answers, rng), items="q*", clusters=2).data
    alarms = "answers_like_codes", "items_on_longer_scale"
    return bool(item_doubts(data)) or any(found.code in alarms for found in data.findings)


def run() -> Iterator[str]:
    yield f"The front door finds two clusters: {np.mean([_door(k) for k in range(60)]):.1%}"
    yield f"The sandwich interval covers: {np.mean([_sandwich(k) for k in range(300)]):.1%}"
    rng, designs = (
        np.random.default_rng(0),
        itertools.product((30, 100, 1000), (3, 10, 25), (2, 4, 7), (0, 1.5)),
    )
    warned = [_warned(*design, rng) for design in designs for _ in range(40)]
    yield f"Sound surveys with a warning: {np.mean(warned):.1%} of {len(warned):,}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(*run(), sep="\n")
