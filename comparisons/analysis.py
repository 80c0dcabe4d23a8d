"""One model's results from either or both engines, as JSON and as a folder of files."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from bayesmodels.api import AnyPosterior
from comparisons.pairs import Pair, joint_notes
from comparisons.parts import verdict_of
from frequentist.api import AnyFit
from heterofit import OrdinalMixture
from heterofit.models import Model
from heterofit.reporting.agreement import measures
from heterofit.reporting.report import Check, Plots
from heterofit.reporting.text import bullets, document
from heterofit.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from frequentist.doors.classes import LatentClasses
    from frequentist.selection import Choice


@dataclass(frozen=True)
class Analysis:
    fit: "AnyFit | None" = None
    posterior: "AnyPosterior | None" = None
    pair: Pair | None = None
    checks: dict[str, Check] = field(default_factory=dict)
    file_notes: tuple[str, ...] = ()
    """What reading the table warned of."""
    choice: "Choice[Any] | None" = None
    """If the front door chose the model."""
    day_to_day: "Analysis | None" = None
    centiles: tuple[float, ...] | None = None
    """Those of a growth chart, if not the usual ones."""
    outcomes: pd.DataFrame | None = None
    """The three-step analysis of other columns."""
    refusals: tuple[str, ...] = ()
    """Why some of those were left out."""

    @property
    def classes(self) -> "LatentClasses | None":
        ordinal = self.choice is not None and self.choice.best.model.kind == "ordinal"
        return cast("LatentClasses", self.choice) if ordinal else None

    def choice_text(self) -> str:
        assert self.choice is not None
        parts = [bullets("Why this model", self.choice.reasons)]
        if (classes := self.classes) is not None:
            from frequentist.doors.classes import candidates_text

            parts += [candidates_text(classes), bullets("Warnings", classes.doubts)]
        return document(*parts)

    @property
    def untested(self) -> tuple[str, ...]:
        """The questions that a ring test cannot answer."""
        return getattr(self.choice, "untested", ())

    @property
    def results(self) -> list[Result]:
        return [result for result in (self.fit, self.posterior) if result is not None]

    @property
    def model(self) -> Model:
        return self.results[0].model

    @property
    def notes(self) -> list[str]:
        second = self.day_to_day.notes if self.day_to_day else []
        return [
            *self.untested,
            *(self.classes.doubts if self.classes else ()),
            *joint_notes(self.results),
            *self.refusals,
            *(f"From day to day: {n}" for n in second),
        ]

    @property
    def verdicts(self) -> dict[str, list[str]]:
        """For variance clusters, what the engines support, by question."""
        if not (own := verdict_of(self.fit, self.posterior)):
            return {}
        first = [*self.untested, *own]
        if self.day_to_day is None:
            return {"": first}
        return {"Repeatability": first, "From day to day": self.day_to_day.verdicts[""]}

    @cached_property
    def images(self) -> dict[str, bytes]:
        """Every plot as a PNG, by name, starting with the one that shows the finding."""
        from heterofit.reporting.plotting import png

        plots, main = self.plots(), next(iter(self.results[0].report.plots()))
        first = {main: plots[main]}
        if self.day_to_day is not None:
            first["day_to_day_unit_sd"] = self.day_to_day.plots()[main]
        return {name: png(draw()) for name, draw in (first | plots).items()}

    def plots(self) -> Plots:
        plots = self.pair.plots() if self.pair else self.results[0].report.plots()
        plots |= {"choice": self.classes.plot} if self.classes else {}
        return plots | ({"chart": self.chart} if self.centiles else {})

    def chart(self) -> "Figure":
        return self._curve.chart(**self._probs)

    def chart_table(self) -> pd.DataFrame:
        return self._curve.centile_table(**self._probs)

    @property
    def _curve(self) -> Any:
        return self.results[0]

    @property
    def _probs(self) -> dict[str, Any]:
        return {"probs": self.centiles} if self.centiles else {}

    def to_json(self) -> str:
        return json.dumps(self.content(), indent=2, allow_nan=False, default=str)

    def content(self) -> dict[str, Any]:
        model = self.model
        content: dict[str, Any] = {
            "model": model.kind,
            **model.recipe.arguments,
            "n_obs": model.n_obs,
        }
        content["left_out"] = json_rows(model.left_out.to_frame())
        content |= {"column_labels": model.column_labels, "file_warnings": list(self.file_notes)}
        content |= {result.engine: _described(result) for result in self.results}
        for name, check in self.checks.items():
            content[name] = {"passed": check.passed, "sentence": check.sentence}
            content[name]["table"] = json_rows(check.table)
        if self.pair is not None:
            content["comparison"] = {
                "agrees": self.pair.agrees,
                "explanation": " ".join(self.pair.explanation()),
                "table": json_rows(self.pair.table),
            }
            if (found := self.pair.agreement()) is not None:
                content["comparison"] |= measures(found)
        if verdicts := list(self.verdicts.values()):
            content["verdict"] = " ".join(verdicts[0])
        if self.choice is not None:
            content["choice"] = {"reasons": self.choice.reasons, "call": self.choice.call}
            content["choice"]["table"] = json_rows(self.choice.table)
        if self.classes is not None:
            content["choice"]["warnings"] = self.classes.doubts
        if self.outcomes is not None:
            content["outcomes"] = json_rows(self.outcomes)
        return content | ({"day_to_day": self.day_to_day.content()} if self.day_to_day else {})


def _described(result: Result) -> dict[str, Any]:
    report = result.report
    content = {"settings": result.inference.settings, "converged": result.converged}
    for name in ("loglik", "aic", "bic", "modified_bic", "icl", "bic_subjects", "n_groups"):
        if hasattr(result, name):
            content[name] = getattr(result, name)
    model = result.model
    if (
        isinstance(model, OrdinalMixture)
        and model.data.structure.groups_items
        and "loglik" in content
    ):
        content["lower_bound"] = cast(Any, result).lower_bound
        content["loglik"] = None if pd.isna(content["loglik"]) else content["loglik"]
    content |= {"finding": " ".join(report.finding()), "uncertainty": report.uncertainty()}
    content["warnings"] = list(result.notes)
    if hasattr(result, "labels"):
        content["labels"] = {str(name): int(label) for name, label in result.labels.items()}
    return content | {name: json_rows(table) for name, table in report.tables().items()}


def json_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as objects. JSON has no NaN or infinity, so those become null."""
    flat = table.reset_index(allow_duplicates=True).astype(object)
    flat = flat.where(flat.notna() & ~flat.isin([float("inf"), float("-inf")]), None)
    names = [str(name) for name in flat.columns]
    return [dict(zip(names, row, strict=True)) for row in flat.to_numpy().tolist()]
