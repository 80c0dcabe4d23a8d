"""How often a summary says that the priors matter, when the model holds and they are the defaults.

Run with ``python -m benchmarks.sensitivity [DATA_SETS]``.
"""

import sys
import tempfile
from typing import Any

import bayesmodels
from comparisons import Outcome, Study, builtin_study
from heterofit.models import Model

DESIGNS: dict[str, tuple[str, dict[str, Any]]] = {
    "8 labs alike": ("variance", {"design": "homogeneous", "n": 8, "m": "10-20"}),
    "15 labs in groups": ("variance", {"design": "groups", "n": 15, "m": "30-40"}),
    "growth, 100 subjects": ("growth-coverage", {"design": "marginal", "n": 100, "g": 2}),
    "chart, 200 rows": ("growth-centiles", {"family": "bccg", "n": 200}),
    **{
        f"ordinal, {n} subjects": (
            "ordinal-coverage",
            {"scenario": 1, "covariate": "normal", "n": n, "R": 3, "m": 5, "q": 5},
        )
        for n in (100, 400)
    },
}


def generate(condition: Any, rng: Any) -> Any:
    name, design = DESIGNS[condition["design"]]
    return builtin_study(name).generate(design, rng)


def checked(model: Model, seed: int) -> Outcome:
    posterior = bayesmodels.fit(model, seed=seed)
    strong = not posterior.prior_sensitivity().passed
    return Outcome(converged=posterior.converged, values={"strong": strong})


if __name__ == "__main__":
    study = Study("priors", {"design": list(DESIGNS)}, generate, {"bayes": checked}, ("strong",))
    with tempfile.TemporaryDirectory() as folder:
        print(study.run(folder, int(sys.argv[1]) if sys.argv[1:] else 60))
