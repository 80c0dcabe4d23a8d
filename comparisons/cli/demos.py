"""The analyses that ``heterofit demo`` runs."""

import itertools
from pathlib import Path

from heterofit import VarianceClusters, datasets
from heterofit.models import Model


def example(name: str) -> Model:
    return VarianceClusters("log(Conc) ~ Spc + (1 | Lab)", datasets.coop())


def fresh_folder(name: str) -> Path:
    """A folder for a demo that leaves earlier demos' output alone."""
    suffixes = itertools.chain([""], (f"-{number}" for number in itertools.count(2)))
    folders = (Path("heterofit-output", f"{name}{suffix}") for suffix in suffixes)
    return next(folder for folder in folders if not folder.exists())
