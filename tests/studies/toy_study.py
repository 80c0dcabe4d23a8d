"""A study of a normal mean, quick enough to kill and resume."""

import time

import pandas as pd
from scipy import special

from comparisons import Outcome, Study, Truth


def generate(condition, rng):
    return rng.normal(1.0, 2.0, condition["n"]), Truth({"mean": 1.0})


def student(sample, seed, pause=0.0):
    time.sleep(pause)
    mean, se = sample.mean(), sample.std(ddof=1) / len(sample) ** 0.5
    reach = special.stdtrit(len(sample) - 1, 0.975) * se
    row = {"estimate": mean, "se": se, "lower": mean - reach, "upper": mean + reach}
    return Outcome(pd.DataFrame(row, ["mean"]), values={"seed_used": seed})


def slowly(sample, seed):
    return student(sample, seed, 0.05)


def fragile(sample, seed):
    if sample[0] > 3:
        raise ZeroDivisionError("too large")
    return Outcome(student(sample, seed).estimates, converged=sample[0] > -1)


study = Study("toy", {"n": [5, 20]}, generate, {"slowly": slowly, "fragile": fragile})


def with_spread(condition, rng):
    return generate(condition, rng)[0], Truth({"mean": 1.0, "sd": 2.0})


def tested(sample, seed):
    mean, se, df = sample.mean(), sample.std(ddof=1) / len(sample) ** 0.5, len(sample) - 1
    row = {"estimate": mean, "se": se, "df": df, "p_value": 2 * special.stdtr(df, -abs(mean) / se)}
    return Outcome(pd.DataFrame(row, ["mean"]))


def near(result, truth):
    return abs(result.estimates["estimate"]["mean"] - truth.values["mean"]) < 0.5


power = Study("power", {"n": [5, 20]}, with_spread, {"t": tested}, ["rejection", near])
