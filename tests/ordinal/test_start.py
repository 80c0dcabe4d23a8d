"""A given start, and the paper's stopping rule."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import frequentist
from frequentist.ordinal import starting
from heterofit import InputError, OrdinalMixture
from tests.support import ITEMS, TESTS, arthritis_model, command, simulated_survey


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "~ x", "item_effects": "by_cluster", "membership": "x"},
        {"shared": "x", "item_effects": "shared"},
        {"cutpoints": "by_item", "item_effects": "by_cluster"},
        {"cutpoints": "by_item", "link": "stereotype"},
        {"cutpoints": "free", "shrinkage": 0},
    ],
)
def test_a_fits_terms_lead_back_to_it(options):
    model = OrdinalMixture(
        **{"formula": "~ 1"} | options, data=simulated_survey(), items=ITEMS, clusters=2
    )
    fit = frequentist.fit(model, starts=2)
    terms = fit.estimates(identification="first")["estimate"]
    at = starting.parameters_at(terms.to_dict(), model.data)
    assert_allclose(at.terms(model.data, "first"), terms, atol=1e-9)
    again = frequentist.fit(model, start=fit, max_iter=1)
    assert (again.loglik, again.starts) == (pytest.approx(fit.loglik, abs=1e-5), 1)


def test_em_stops_at_the_first_relative_change_below_the_tolerance(tmp_path):
    model, start = arthritis_model(clusters=3), {"cluster[1]": 1, "cluster[3]": -1}
    fit = frequentist.fit(model, start=start, tolerance=1e-3)
    steps = [frequentist.fit(model, start=start, tolerance=1e-15, max_iter=k) for k in range(1, 12)]
    logliks = np.array([step.loglik for step in steps])
    small = np.diff(logliks) <= 1e-3 * np.abs(logliks[1:])
    assert small.any()
    assert fit.loglik == logliks[1 + small.argmax()] < frequentist.fit(model, start=fit).loglik - 1
    assert (fit.converged, steps[0].converged) == (True, False)
    fit.save(tmp_path / "fit")
    saved = frequentist.load(tmp_path / "fit")
    assert "may be short of a maximum" in " ".join(saved.summary().split())
    assert frequentist.fit(model, **saved.inference.settings).loglik == fit.loglik
    assert frequentist.load(
        TESTS / "saved" / "started-frequentist.heterofit"
    ).loglik == pytest.approx(fit.loglik)


def test_random_starts_may_join_a_given_one():
    stuck = {"cluster[1]": 0, "cluster[2]": 0}
    alone, joined = (
        frequentist.fit(arthritis_model(clusters=2), start=stuck, starts=n) for n in (None, 3)
    )
    assert "a higher maximum may exist" in " ".join(alone.summary().split())
    assert (joined.loglik, joined.starts) == (pytest.approx(-1096.99, abs=0.01), 4)


@pytest.mark.parametrize(
    ("structure", "options", "words"),
    [
        ({}, {"start": {"cluster1": 1}}, r"Did you mean 'cluster\[1\]'"),
        ({}, {"start": [1, 2]}, "finite numbers by term"),
        ({}, {"start": {"cutpoint[1|2]": 9}}, "must rise"),
        ({}, {"start": {"proportion[1]": 0}}, "above zero"),
        ({}, {"tolerance": 0}, "positive"),
        ({"cutpoints": "free"}, {"tolerance": 0.1}, "neither free"),
        ({"item_clusters": 2}, {"start": {"cluster[1]": 1}}, "item clusters"),
    ],
)
def test_a_bad_start_is_named(structure, options, words):
    with pytest.raises(InputError, match=words):
        frequentist.fit(arthritis_model(clusters=2, **structure), **options)


def test_the_command_takes_a_table_of_terms(tmp_path):
    (tmp_path / "start.csv").write_text("term,estimate\ncluster[1],1\ncluster[2],-1\n")
    line = "ordinal", "-", "--formula", "~ 1", "--items", "q*", "--clusters", 2, "--json"
    line += "--engine", "frequentist", "--start", tmp_path / "start.csv", "--tolerance", 0.001
    run = command(*line, input=simulated_survey().to_csv(index=False))
    settings = json.loads(run.stdout)["frequentist"]["settings"]
    assert (settings["start"], settings["tolerance"]) == (
        {"cluster[1]": 1, "cluster[2]": -1},
        0.001,
    )
