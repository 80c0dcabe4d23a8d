"""A study of a normal mean, quick enough to kill and resume."""

import time

import pandas as pd
from scipy import stats

from comparisons import Outcome, Study, Truth


def generate(condition, rng):
    return rng.normal(1.0, 2.0, condition["n"]), Truth({"mean": 1.0})


def student(sample, seed, pause=0.0):
    time.sleep(pause)
    lower, upper = stats.t.interval(0.95, len(sample) - 1, sample.mean(), stats.sem(sample))
    row = {"estimate": sample.mean(), "se": stats.sem(sample), "lower": lower, "upper": upper}
    return Outcome(pd.DataFrame(row, ["mean"]), values={"seed_used": seed})


def slowly(sample, seed):
    return student(sample, seed, 0.05)


def fragile(sample, seed):
    if sample[0] > 3:
        raise ZeroDivisionError("too large")
    return Outcome(student(sample, seed).estimates, converged=sample[0] > -1)


study = Study("toy", {"n": [5, 20]}, generate, {"slowly": slowly, "fragile": fragile})
