"""What ``analyse`` is asked to do. It is checked before any long work starts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bayesmodels.api import AnyPosterior
from comparisons.comparing import Comparison
from comparisons.outline import Origin
from frequentist.api import AnyFit
from frequentist.doors.choice import Choice, DoorReport
from frequentist.selection import Selection
from heterofit import GrowthCurve, OrdinalMixture, VarianceClusters
from heterofit.errors import (
    ArgumentError,
    check_choice,
    check_count,
    listed,
    listing,
    suggestion,
)
from heterofit.findings import Finding, about
from heterofit.growth.predictor import probabilities
from heterofit.models import Model
from heterofit.reporting.sections import Display
from heterofit.results import Result
from heterofit.tables.frames import take_columns
from heterofit.tables.names import places_of

_OF_THE_FIT = (
    *("method", "test", "groups", "penalty", "lam", "max_iter"),
    *("starts", "start", "tolerance", "jobs"),
)
_OF_THE_POSTERIOR = (
    *("draws", "chains", "tune", "target_accept", "priors", "pymc_model"),
    *("fusion", "values", "threshold"),
)
_CHECKS: dict[type[Model], tuple[str, ...]] = {
    VarianceClusters: ("stability",),
    OrdinalMixture: (
        "proportional_odds",
        "partition_change",
        "goodness_of_fit",
        "pair_residuals",
        "trait",
    ),
}


def check_basics(engine: str, seed: int, bootstrap: int | None, options: Mapping[str, Any]) -> None:
    check_choice("engine", engine, ("both", "frequentist", "bayes"))
    check_count("seed", seed, 0)
    if bootstrap is not None:
        check_count("bootstrap", bootstrap, 2)
    known = *_OF_THE_FIT, *_OF_THE_POSTERIOR
    for name in {name for name, value in options.items() if value is not None} - set(known):
        raise ArgumentError(
            f"{name!r} is not an option of analyse.{suggestion(name, known)} Those for the "
            f"engines are {listing(known, 20)}."
        )


@dataclass(frozen=True, eq=False)
class Plan:
    model: Model
    fit: "AnyFit | None"
    posterior: "AnyPosterior | None"
    """These two are those that are there already."""
    door: DoorReport[Any] | None
    level: float
    engine: str
    seed: int
    bootstrap: int
    checks: Sequence[str]
    outcomes: Sequence[str]
    adjust: Sequence[str]
    options: Mapping[str, Any]

    @classmethod
    def of(
        cls,
        subject: Any,
        engine: str,
        seed: int,
        bootstrap: int | None,
        checks: Sequence[str],
        outcomes: Sequence[str],
        adjust: Sequence[str],
        options: Mapping[str, Any],
        origin: Origin,
    ) -> "Plan":
        check_basics(engine, seed, bootstrap, options)
        plan = cls(
            *_fitted(subject),
            subject.report if isinstance(subject, Choice) else None,
            subject.level if isinstance(subject, Comparison) else 0.95,
            engine,
            seed,
            bootstrap or 0,
            listed(checks),
            listed(outcomes),
            listed(adjust),
            {name: value for name, value in options.items() if value is not None},
        )
        plan._check_names()
        plan._refuse_idle(by_command=origin.flags is not None)
        return plan

    @property
    def fits(self) -> bool:
        return self.engine != "bayes"

    @property
    def samples(self) -> bool:
        return self.engine != "frequentist"

    @property
    def fit_options(self) -> dict[str, Any]:
        return {name: self.options[name] for name in _OF_THE_FIT if name in self.options}

    @property
    def posterior_options(self) -> dict[str, Any]:
        return {name: self.options[name] for name in _OF_THE_POSTERIOR if name in self.options}

    @property
    def companions(self) -> Mapping[str, AnyFit]:
        return self.door.companions() if self.door else {}

    def known(self) -> set[Finding]:
        """What the user has been warned of already."""
        found = [*(self.door.choice.findings if self.door else ())]
        for result in filter(None, [self.fit, self.posterior]):
            found += [*result.findings, *about("bayes", result.findings)]
        return set(found)

    def _check_names(self) -> None:
        for name in self.checks:
            if not (offered := _CHECKS.get(type(self.model))):
                raise ArgumentError("A growth curve's checks are always made; leave checks out.")
            check_choice("A check", name, offered)
        if self.outcomes and not isinstance(self.model, OrdinalMixture):
            raise ArgumentError("outcomes are compared between clusters of respondents only.")
        if self.adjust and not self.outcomes:
            raise ArgumentError("adjust (--adjust) does nothing without outcomes (--outcomes).")
        take_columns(self.model.recipe.source, dict.fromkeys([*self.outcomes, *self.adjust]))

    def _refuse_idle(self, by_command: bool) -> None:
        further = [
            "stability" if by_command and n == "stability" else "checks" for n in self.checks
        ]
        further += ["bootstrap"] if self.bootstrap else []
        idle = {"bayes": [*self.fit_options, *further], "frequentist": [*self.posterior_options]}
        for name in idle.get(self.engine, []):
            if by_command:
                flag = name.replace("_", "-")
                raise ArgumentError(f"--{flag} does nothing with --engine {self.engine}.")
            raise ArgumentError(f"{name} does nothing with engine={self.engine!r}.")
        for made, names in ((self.fit, self.fit_options), (self.posterior, self.posterior_options)):
            for name in names if made else ():
                raise ArgumentError(f"{name} does nothing, since that fit is made. Give its model.")

    def display(self, title: Any, units: Any, centiles: Any) -> Display:
        data = self.model.data
        found = display_of(title, units, data.measurement, data.mask.table.columns)
        return replace(found, centiles=self._centiles(centiles))

    def _centiles(self, given: Any) -> tuple[float, ...] | None:
        if given is None:
            return None
        if not isinstance(self.model, GrowthCurve):
            raise ArgumentError("centiles belong to growth curves.")
        return tuple(sorted(set(probabilities(given))))


def display_of(title: Any, given: Any, measurement: str | None, others: Iterable[Any]) -> Display:
    """``given`` has the units, of the measurement or of the other columns."""
    if not isinstance(title, str | None):
        raise ArgumentError(f"title is text, not {type(title).__name__}.")
    given = {None: given} if given and isinstance(given, str) else given or {}
    if not isinstance(given, Mapping) or not all(isinstance(u, str) for u in given.values()):
        raise ArgumentError("units is text, such as 'mg/kg', or a dict of such texts by column.")
    if None in given and measurement is None:
        raise ArgumentError("Answers have no units. To give a covariate's, name its column.")
    columns, units = list(dict.fromkeys([*map(str, others), str(measurement)])), {}
    for name, unit in given.items():
        if not (places := places_of(str(measurement if name is None else name), columns)):
            raise ArgumentError(
                f"units names {name!r}, which the model lacks.{suggestion(name, columns)}"
            )
        units[columns[places[0]]] = unit
    return Display(title and title.strip(), {name: unit for name, unit in units.items() if unit})


def _fitted(subject: Any) -> tuple[Model, Any, Any]:
    """The model, and any frequentist fit and posterior of it."""
    match subject:
        case Model():
            return subject, None, None
        case Selection():
            return subject.best.model, subject.best, None
        case Comparison():
            return subject.fit.model, subject.fit, subject.posterior
        case Result(engine="frequentist"):
            return subject.model, subject, None
        case Result():
            return subject.model, None, subject
    raise ArgumentError(
        "analyse takes what a front door returned, a model, a fit or a comparison, not "
        f"{type(subject).__name__}. For a table, start with frequentist.ring_test, "
        "reference_chart or latent_classes."
    )
