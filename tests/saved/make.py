"""Save one small fit of each kind, and a study, as fixtures for later releases."""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

import bayesmodels
import comparisons
import frequentist
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from tests.support import ITEMS, LABS, simulated_growth, simulated_labs, simulated_survey


def models():
    curve = "size ~ ispline(age, df=2) + sex + (1 | id)"
    survey = {"items": ITEMS, "clusters": 2, "item_effects": "shared", "shared": "w"}
    return {
        "variance": VarianceClusters(LABS, simulated_labs([0.1, 0.1, 0.5, 0.5, 0.5], 8)),
        "growth": GrowthCurve(curve, simulated_growth(10, 5), "ispline(conditional_mean, df=2)"),
        "ordinal": OrdinalMixture("~ x", simulated_survey(50), **survey),
    }


def readings(result):
    """Numbers that cover what a fit reports and predicts."""
    found = {"estimates": result.estimates()}
    if result.model.kind == "growth":
        new = {"age": [1.0, 3.0], "sex": ["f", "m"], "size": [5.0, 8.0], "id": [0, 1]}
        found |= {"z": result.zscores(new), "known": result.zscores(new, "known")}
        found |= {"band": result.sd_band([5.0, 7.0])}
    elif result.model.kind == "ordinal":
        found |= {"new": result.predict(result.model._table[:3]), "labels": result.labels}
    else:
        found |= {"effects": result.unit_effects(), "labels": result.labels}
    return {name: np.asarray(table, dtype=float).tolist() for name, table in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, expected = Path(sys.argv[1]), {}
    folder.mkdir()
    for kind, model in models().items():
        fit = frequentist.fit(model).bootstrap(10)
        for result in (fit, bayesmodels.fit(model, draws=25, tune=200, chains=2)):
            result.save(folder / f"{kind}-{result.engine}.heterofit")
            expected[f"{kind}-{result.engine}"] = readings(result)
    study = comparisons.study_from_fit(frequentist.fit(models()["variance"]))
    expected["study"] = study.run(folder / "study", 3, jobs=1).summary()["value"].tolist()
    (folder / "expected.json").write_text(json.dumps(expected))
