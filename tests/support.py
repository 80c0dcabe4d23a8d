"""Data and helpers that several test files share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from heterofit import VarianceClusters, datasets

TESTS = Path(__file__).parent
FIELD_DATA = TESTS.parent.parent / "shared" / "field-data"
COOP = "log(Conc) ~ Spc + (1 | Lab)"
LABS = "y ~ x1 + x2 + (1 | lab)"


def reference(name):
    path = TESTS / "reference" / name
    return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path)


def table(name):
    stem = name.removesuffix(".csv")
    if hasattr(datasets, stem):
        return getattr(datasets, stem)()
    return pd.read_csv(TESTS / "data" / f"{stem}.csv")


def field_file(name):
    if not (FIELD_DATA / name).exists():
        pytest.skip("the field data are not distributed with the project")
    return FIELD_DATA / name


def labs_model(name):
    return VarianceClusters(COOP if name == "coop" else LABS, table(name))


def simulated_labs(sds, sizes=20, between=0.5, seed=0):
    rng = np.random.default_rng(seed)
    unit = np.repeat(np.arange(len(sds)), sizes)
    x1, x2, noise = rng.standard_normal((3, len(unit)))
    effects = between * rng.standard_normal(len(sds))
    y = 3 + 0.2 * x1 - 0.2 * x2 + effects[unit] + np.asarray(sds)[unit] * noise
    return pd.DataFrame({"lab": [f"Lab{i + 1}" for i in unit], "y": y, "x1": x1, "x2": x2})


def numeric_gradient(function, point, step=1e-6):
    shifts = step * np.eye(len(point))
    return np.array([(function(point + s) - function(point - s)) / (2 * step) for s in shifts])


def command(*arguments, **options):
    """Run the command as a user would, in a process of its own."""
    line = [sys.executable, "-m", "comparisons.cli", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, encoding="utf-8", check=False, **options)


def figure_texts(figure):
    """Draw a figure, which fails on a bad label, and return all its text."""
    from matplotlib.text import Text

    figure.canvas.draw()
    return [text.get_text() for text in figure.findobj(Text)]
