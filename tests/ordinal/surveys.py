"""Surveys whose clusters have profiles, and their likelihood written out subject by subject."""

import numpy as np
import pandas as pd
from scipy import special

from heterofit import OrdinalMixture

SIZES = {"a": 4, "b": 4, "c": 3, "d": 2, "e": 4, "f": 4}
PROFILE = np.array([1.3, -1.3, 1.0, -1.0, 1.3, 0.0])
STRUCTURES = {
    "shared": {"item_effects": "by_cluster", "levels": [1, 2, 3, 4]},
    "alike": {"formula": "~ x", "levels": [1, 2, 3, 4], "reverse": ["b", "d"]},
    "by_item": {"cutpoints": "by_item", "item_effects": "by_cluster"},
    "by_item, one level": {"cutpoints": "by_item", "reverse": ["b", "d"]},
    "by_item, covariate": {"cutpoints": "by_item", "item_effects": "by_cluster", "formula": "~ x"},
    "free": {"cutpoints": "free", "shrinkage": 0},
    "shrunk": {"cutpoints": "free"},
}
EXTRAS = {"membership": "z", "weights": "w"}


def profiled_survey(subjects=400, seed=0, strength=1.0, gaps=0.04):
    """Two opposite clusters on mixed scales. The log odds of the first are 0.4 + z."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, subjects))
    first = rng.random(subjects) < special.expit(0.4 + z)
    latent = np.where(first, strength, -strength)[:, None] * PROFILE
    latent = latent + rng.logistic(size=latent.shape)
    answers = {
        name: 1.0 + np.searchsorted(1.3 * (np.arange(1, size) - size / 2), latent[:, j])
        for j, (name, size) in enumerate(SIZES.items())
    }
    table = pd.DataFrame(answers).mask(rng.random(latent.shape) < gaps)
    outcome = 2.0 * first + rng.normal(size=subjects)
    return table.assign(x=x, z=z, w=rng.integers(1, 4, subjects), first=first, outcome=outcome)


def profiled_model(structure, table=None, **options):
    arguments = {"formula": "~ 1", "items": "a:f", "clusters": 2} | STRUCTURES[structure] | options
    return OrdinalMixture(data=profiled_survey() if table is None else table, **arguments)


def dense_answers(link, cutpoints, steps, level):
    """The probabilities of one scale's answers, along a new last axis."""
    level = np.asarray(level)[..., None]
    if link == "logit":
        return np.diff(special.expit(np.r_[-np.inf, cutpoints, np.inf] - level))
    scores = np.arange(len(cutpoints) + 1) if steps is None else np.r_[0, np.cumsum(steps)]
    return special.softmax(scores * level - np.r_[0, np.cumsum(cutpoints)], axis=-1)


def dense_logs(data, found):
    """Each subject's log density, with no code of either engine."""
    odds = np.log(found.proportions) + np.zeros((len(data.y), 1))
    if found.membership is not None:
        odds = found.membership[:, 0] + data.z @ found.membership[:, 1:].T
    logs = special.log_softmax(odds, axis=1)
    for j, answers in enumerate(data.y.T):
        given, scale = answers >= 0, j * data.layout.by_item
        if found.probabilities is not None:
            logs[given] += np.log(found.probabilities[:, j, answers[given]]).T
            continue
        cuts = data.layout.owner == scale
        steps = None if found.steps is None else found.steps[cuts]
        own = np.searchsorted(np.flatnonzero(data.layout.offered[scale]), answers[given])
        level = data.x[given, j * data.varying] @ found.slopes.T
        level += found.effects[:, j % data.structure.effect_columns]
        table = dense_answers(data.link.name, found.cutpoints[cuts], steps, level)
        logs[given] += np.log(table[np.arange(len(own)), :, own])
    return special.logsumexp(logs, axis=1)


LINKS = ["logit", "adjacent", "stereotype"]
LADDERS = {
    "logit": ([-1.8, -0.3, 1.5], None, 1.0),
    "adjacent": ([-0.9, -0.2, 0.9], None, 0.6),
    "stereotype": ([-0.6, -0.2, 0.7], [0.15, 0.55, 0.3], 1.8),
}
"""The cutpoints, the steps, and what the effects are multiplied by."""


def drawn_answers(link, level, rng, steps=None):
    cutpoints, usual, size = LADDERS[link]
    table = dense_answers(link, cutpoints, steps or usual, size * level)
    return 1 + (table.cumsum(axis=-1)[..., :-1] < rng.random(level.shape)[..., None]).sum(axis=-1)


def dosed_visits(link, subjects=300, seed=0, steps=None, gaps=0.05):
    """A long table. The levels are 1.5 + dose + late / 2 and -1.5 - dose / 2 + late / 2."""
    rng = np.random.default_rng(seed)
    z, dose, late = rng.normal(size=subjects), rng.normal(size=(subjects, 6)), np.arange(6) >= 3
    first = rng.random(subjects) < special.expit(0.4 + z)
    level = np.where(first[:, None], 1.5 + dose, -1.5 - dose / 2) + late / 2
    subject, visit = np.indices(dose.shape).reshape(2, -1)
    table = pd.DataFrame(
        {"id": subject, "visit": visit, "dose": dose.ravel(), "late": 1 * late[visit]}
    )
    table["y"] = drawn_answers(link, level, rng, steps).ravel()
    constants = {"z": z, "first": first, "w": rng.integers(1, 4, subjects)}
    table = table.assign(**{name: values[subject] for name, values in constants.items()})
    return table[rng.random(len(table)) >= gaps]


def dosed_model(link, table=None, **options):
    arguments = {"formula": "y ~ dose", "shared": "late", "clusters": 2} | options
    table = dosed_visits(link) if table is None else table
    return OrdinalMixture(data=table, subject="id", item="visit", link=link, **arguments)


BLOCKS = np.array([[2.2, 0.6, -0.6], [0.4, -1.8, -0.8]])
ITEM_CLUSTERS = np.array([1, 2, 3, 1, 2, 3, 1, 2])


def block_survey(link="logit", subjects=200, seed=0, strength=1.0, slope=0.0, repeats=1):
    """Two clusters of subjects by three of items, with the levels of BLOCKS."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, subjects))
    first = rng.random(subjects) < special.expit(0.4 + z)
    level = strength * BLOCKS[1 - first][:, np.tile(ITEM_CLUSTERS, repeats) - 1]
    answers = drawn_answers(link, level + slope * (x > 0)[:, None], rng)
    table = pd.DataFrame(answers).add_prefix("q").mask(rng.random(level.shape) < 0.04)
    return table.assign(x=1 * (x > 0), z=z, w=rng.integers(1, 4, subjects), first=first)


def block_model(link="logit", table=None, **options):
    arguments = {"formula": "~ 1", "clusters": 2, "item_clusters": 3, "item_effects": "by_cluster"}
    table = block_survey(link) if table is None else table
    return OrdinalMixture(data=table, items="q*", link=link, **arguments | options)


def two_classes(subjects=600, seed=0, answers=2, copied=0.0, items=6):
    """40% answer high. Some repeat their answer to q0 for q1."""
    rng = np.random.default_rng(seed)
    high = rng.random(subjects) < 0.4
    table = rng.binomial(answers - 1, np.where(high, 0.8, 0.2)[:, None], (subjects, items))
    table[:, 1] = np.where(rng.random(subjects) < copied, table[:, 0], table[:, 1])
    return pd.DataFrame(table).add_prefix("q").assign(high=high)


def one_trait(subjects=500, seed=0):
    rng = np.random.default_rng(seed)
    latent = np.linspace(1.3, 2.3, 6) * rng.normal(size=(subjects, 1))
    latent += np.linspace(-1, 1, 6) + rng.logistic(size=latent.shape)
    return pd.DataFrame(np.digitize(latent, [-1.5, 0, 1.5])).add_prefix("q")


WORDS = {"aim": ["Bad", "Mixed", "Good"], "mood": ["Good", "Civil", "Bad"], "party": list("LCRG")}


def worded_survey(subjects=500, seed=0, gaps=0.0):
    """Three numbered items, of which two overlap; two with their own words; and one unordered."""
    table, rng = two_classes(subjects, seed, 3, 0.4, 5), np.random.default_rng([seed, 1])
    for name, source in (("aim", "q3"), ("mood", "q4")):
        table[name] = np.array(WORDS[name])[table.pop(source)]
    parties = np.where(table["high"], rng.choice([0, 3], subjects), rng.choice([1, 2, 3], subjects))
    table["party"] = np.where(rng.random(subjects) < 0.2, rng.integers(4, size=subjects), parties)
    table["party"] = np.array(WORDS["party"])[table["party"]]
    high = table.pop("high")
    return table.mask(rng.random(table.shape) < gaps).assign(high=high)


def worded_model(table=None, **options):
    levels = {name: WORDS[name] for name in ("aim", "mood")}
    arguments = {"clusters": 2, "levels": levels, "nominal": "party", "joint": [("q0", "q1")]}
    table = worded_survey(gaps=0.1) if table is None else table
    return OrdinalMixture("~ 1", table, items="q0:party", **arguments | options)


def as_counts(table):
    return table.value_counts(dropna=False).rename("n").reset_index()


def school_survey(schools=24, pupils=25, seed=0):
    """The share who answer high, and the level of y, differ from school to school."""
    rng = np.random.default_rng(seed)
    school = np.arange(schools).repeat(pupils)
    level, age = rng.normal(size=schools)[school], rng.uniform(8, 16, len(school)).round(1)
    high = rng.random(len(school)) < special.expit(1.2 * level - 0.4)
    answers = rng.binomial(2, np.where(high, 0.8, 0.2)[:, None], (len(school), 4))
    y = (100 + 5 * age + 4 * level + rng.normal(0, 6, len(school))).round(1)
    design = {"region": school % 3, "school": school // 3, "w": 1 + school % 4 + (age > 12)}
    return pd.DataFrame(answers).add_prefix("q").assign(age=age, y=y, **design)
