"""The analyses that ``heterofit demo`` runs."""

import itertools
from pathlib import Path

from comparisons.growth.application import chick_model
from heterofit import OrdinalMixture, datasets
from heterofit.models import Model

COOP = {"value": "Conc", "lab": "Lab", "material": "Spc", "day": "Bat"}
SHOWN = {
    "variance": ("A co-operative trial of six laboratories", ["g/kg"]),
    "growth": ("The weights of chicks on four diets", ["g", "Time=days"]),
    "ordinal": ("How patients rate their arthritis at three visits", None),
}
"""Each one's title and units."""


def example(name: str) -> Model:
    """Of growth or ordinal. The ring test goes through the front door."""
    if name == "growth":
        return chick_model("conditional_mean")
    visits = datasets.arthritis()
    complete = visits[visits.groupby("id")["y"].transform("count") == 3]  # as in the paper
    table = complete.assign(treatment=complete["trt"].map({1: "placebo", 2: "drug"}))
    return OrdinalMixture(
        "y ~ scale(age) + treatment", table, subject="id", item="time", clusters=4
    )


def fresh_folder(name: str) -> Path:
    """A folder for a demo that leaves earlier demos' output alone."""
    suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    folders = (Path("heterofit-output", f"{name}{suffix}") for suffix in suffixes)
    return next(folder for folder in folders if not folder.exists())
