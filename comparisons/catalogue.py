"""The built-in studies, and the study of a user's own fit."""

import hashlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from bayesmodels.api import AnyPosterior
from bayesmodels.prior_distributions import overridden
from bayesmodels.results import Posterior
from comparisons.parts import simulator
from comparisons.studies.conditions import values_of
from comparisons.studies.methods import bayes_method, frequentist_method
from comparisons.studies.store import Respelled
from comparisons.studies.study import Study
from frequentist.api import AnyFit
from heterofit.errors import ArgumentError, check_choice, check_count, check_positive, listing
from heterofit.results import Result

NAMES = (
    *("variance", "variance-coverage", "variance-calibration", "variance-ring"),
    *("growth", "growth-coverage", "growth-calibration", "growth-centiles"),
    *("growth-censored", "growth-censored-calibration"),
    *("ordinal", "ordinal-coverage", "ordinal-calibration", "ordinal-application"),
    "ordinal-classes-calibration",
    "ordinal-family-calibration",
    "derived-coverage",
)


def builtin_study(name: str, **settings: Any) -> Study:
    """One of the papers' studies, or a check of both engines, by name.

    The names are ``variance``, ``growth`` and ``ordinal``, each also with ``-coverage`` and
    ``-calibration``, ``variance-ring``, ``growth-centiles``, ``growth-censored``,
    ``growth-censored-calibration``, ``ordinal-application``,
    ``ordinal-classes-calibration``, ``ordinal-family-calibration`` and ``derived-coverage``.
    Those that bootstrap take ``bootstraps``.

    Parameters
    ----------
    name : str
    **settings
        Such as ``bootstraps``.

    Returns
    -------
    Study

    Examples
    --------
    >>> comparisons.builtin_study("variance").conditions[0]
    {'design': 'groups', 'n': 15, 'm': '10-20'}
    """
    check_choice("The study's name", name, NAMES)
    make = _studies_like(name)[name]
    known = inspect.signature(make).parameters
    for setting, value in settings.items():
        if setting not in known:
            raise ArgumentError(
                f"Study {name} has no setting {setting!r}; it has {listing(known) or 'none'}."
            )
        check_count(setting, value, 2)
    return make(**settings)


def _studies_like(name: str) -> Mapping[str, Callable[..., Study]]:
    """Those of the same method, imported on first use."""
    if name.startswith("variance"):
        from comparisons.variance.studies import STUDIES
    elif name.startswith("growth"):
        from comparisons.growth.studies import STUDIES
    elif name.startswith("derived"):
        from comparisons.derived import STUDIES
    else:
        from comparisons.ordinal.studies import STUDIES
    return STUDIES


def study_from_fit(
    fit: "AnyFit | AnyPosterior",
    methods: Sequence[str] | None = None,
    bootstraps: int = 200,
    *,
    size: float | Sequence[float] | None = None,
) -> Study:
    """Simulate from a fit on its own design, to see whether its intervals can be trusted.

    Parameters
    ----------
    fit
        From either engine. A posterior gives each replicate its own draw as the truth.
    methods : list of {'frequentist', 'bootstrap', 'bayes'}, optional
        By default, the way that ``fit`` itself was made, with the same settings.
    bootstraps : int
        For ``"bootstrap"``.
    size : float or list of float, optional
        Multiples of the number of labs, subjects or respondents, or of a curve's rows if it has
        no subjects. Each replicate takes its own from the fit's. ``solve`` can then vary it.

    Returns
    -------
    Study

    Examples
    --------
    >>> study = comparisons.study_from_fit(frequentist.fit(labs))
    >>> len(study.run("own", 3, jobs=1).replicates)
    3
    """
    if not isinstance(fit, Result):
        raise ArgumentError(f"study_from_fit takes a fit, not {type(fit).__name__}.")
    check_count("bootstraps", bootstraps, 2)
    own: dict[str, dict[str, Any]] = {"frequentist": {}, "bayes": {}}
    own[fit.engine] = {
        name: value for name, value in fit.inference.settings.items() if name != "seed"
    }
    if isinstance(fit, Posterior):
        own["bayes"]["priors"] = overridden(fit.priors)
        if fit.inference.sample.open_ended:  # what sufficed for these data may not for others
            del own["bayes"]["draws"]
    offered: dict[str, Callable[[Any, int], Result]] = {
        "frequentist": partial(frequentist_method, **own["frequentist"]),
        "bootstrap": partial(frequentist_method, bootstraps=bootstraps, **own["frequentist"]),
        "bayes": partial(bayes_method, **own["bayes"]),
    }
    bootstrapped = not isinstance(fit, Posterior) and fit.inference.bootstrap is not None
    names = methods or ["bootstrap" if bootstrapped else fit.engine]
    for name in names:
        check_choice("A method", name, offered)
    if "bayes" in names and isinstance(fit, Posterior) and fit.inference.sample.own is not None:
        raise ArgumentError(
            "This posterior's PyMC model holds its own data, so it cannot be fitted to simulated "
            "ones. Choose methods=['frequentist'], or write a Study."
        )
    estimates = fit.estimates()["estimate"].map("{:.8g}".format)
    digests = [
        hashlib.sha256(estimates.to_csv(lineterminator=end).encode()).hexdigest()[:16]
        for end in ("\n", "\r\n")  # the second is what releases have stored on Windows
    ]
    settings: dict[str, Any] = {"formula": fit.model.formula, "fit": Respelled(*digests)}
    conditions: dict[str, Any] = {"n_obs": [fit.n_obs]}
    if size is not None:
        for multiple in (sizes := values_of(size)):
            check_positive("size", multiple)
        conditions = {"size": list(map(float, sizes))}
        settings["members"], settings["noun"] = fit.model.data.members
    return Study(
        "fit",
        conditions,
        partial(simulator(fit), fit),
        {name: offered[name] for name in names},
        measures=(
            "bias",
            "empirical_se",
            "model_se",
            "coverage",
            "width",
            "rejection",
            "ari",
            "groups",
        ),
        pooled=("unit_sd",),
        settings=settings,
    )
