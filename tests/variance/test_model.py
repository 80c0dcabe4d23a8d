import subprocess
import sys

import numpy as np
import pandas as pd
import polars
import pytest

from heterofit import InputError, VarianceClusters
from tests.support import LABS, simulated_labs


@pytest.fixture
def labs():
    return simulated_labs([0.1, 0.1, 0.5, 0.5], 6)


def test_importing_loads_neither_pymc_nor_matplotlib():
    code = "import sys, heterofit, frequentist; print({'pymc', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_one_row_mask_with_reasons(labs):
    labs.loc[1, "y"], labs.loc[7, "x1"], labs.loc[13, "lab"] = np.nan, np.nan, " "
    model = VarianceClusters(LABS, labs.assign(unused=np.nan))
    assert model.n_obs == 21
    assert model.left_out.to_dict() == {
        1: "no value for y",
        7: "no value for x1",
        13: "no value for lab",
    }


def test_the_model_keeps_its_own_copy_and_cannot_change(labs):
    model = VarianceClusters(LABS, labs)
    labs.loc[0, "y"] = 99.0
    assert model.data.y[0] != 99
    with pytest.raises(AttributeError):
        model.formula = "y ~ 1"


def test_other_kinds_of_table(labs):
    for data in (polars.from_pandas(labs), polars.from_pandas(labs).to_arrow(), dict(labs)):
        assert VarianceClusters(LABS, data).n_obs == 24
    with pytest.raises(InputError, match="read_table"):
        VarianceClusters(LABS, "labs.csv")


@pytest.mark.parametrize(
    ("formula", "change", "words"),
    [
        (LABS, lambda t: t[t.lab == "Lab1"], "Only one lab"),
        (LABS, lambda t: t.assign(lab=range(24)), "only one row"),
        (LABS, lambda t: t.iloc[:0], "empty"),
        (LABS, lambda t: t.assign(x2=5.0), "x2 is constant"),
        (LABS, lambda t: t.assign(x2=3 * t.x1 + 1), "x2 is collinear with Intercept, x1"),
        (LABS, lambda t: t.assign(x1=t.x1.astype(str).mask(t.index == 3, "<0.5")), "3 has '<0.5'"),
        (LABS, lambda t: t.assign(y=t.y.astype(object).mask(t.index == 5, "n.d.")), "5 has 'n.d.'"),
        (LABS, lambda t: t.assign(x1=t.x1.mask(t.index == 2, np.inf)), "x1 .* row 2"),
        (LABS, lambda t: t.assign(x1=pd.Timestamp("2020-01-01")), "days since"),
        (LABS, lambda t: pd.concat([t, t.y], axis=1), "2 columns named 'y'"),
        ("log(y) ~ (1 | lab)", lambda t: t.assign(y=t.y.mask(t.index > 21, 0)), "rows 22, 23"),
        ("y ~ x11 + (1 | lab)", lambda t: t, "Did you mean 'x1'"),
        ("y ~ net + (1 | lab)", lambda t: t.assign(**{"net mass": 1}), "`net mass`"),
        ("y ~ x1", lambda t: t, "random intercept"),
        ("y ~ (x1 | lab)", lambda t: t, "random intercept"),
        ("y ~ ispline(x1) + (1 | lab)", lambda t: t, "cannot be held increasing"),
    ],
)
def test_bad_input_is_named(labs, formula, change, words):
    with pytest.raises(InputError, match=words):
        VarianceClusters(formula, change(labs))
