"""The papers' tables and figures, ours beside the published."""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from comparisons.catalogue import builtin_study
from comparisons.exhibits import Exhibit, Paper, Shown, Simulated, Verdict
from comparisons.studies.conditions import values_of
from comparisons.studies.store import SETTINGS
from comparisons.studies.study import run_parts
from heterofit.errors import (
    ArgumentError,
    check_choice,
    check_count,
    hushed,
    plural,
    spelt_out,
)
from heterofit.models import Face
from heterofit.reporting import typesetting
from heterofit.reporting.report import draw
from heterofit.reporting.sections import Picture, Section, Table
from heterofit.reporting.text import Point, Readable, Text, document, paragraph
from heterofit.runtime.files import claim, write_all, write_new
from heterofit.runtime.progress import progress
from heterofit.tables.frames import as_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PAPERS = ("variance", "growth", "ordinal")
STUDY, VERDICTS = "study", "verdicts.md"
MARKS = VERDICTS, f"{STUDY}/{SETTINGS}"
"""By which an earlier run's folder is known."""


def paper_named(name: str) -> Paper:
    """Imported on first use."""
    check_choice("The paper", name, PAPERS)
    if name == "variance":
        from comparisons.variance.paper import PAPER
    elif name == "growth":
        from comparisons.growth.paper import PAPER
    else:
        from comparisons.ordinal.paper import PAPER
    return PAPER


@dataclass(frozen=True, eq=False)
class Reproduced:
    paper: Paper
    shown: Sequence[tuple[Exhibit, Shown]]
    replicates: int
    """Zero if nothing was simulated."""

    @cached_property
    def verdicts(self) -> pd.DataFrame:
        rows = {e.name: (e.title, str(own.verdict), own.reason) for e, own in self.shown}
        table = pd.DataFrame.from_dict(rows, "index", columns=["content", "verdict", "reason"])
        return table.rename_axis("item")

    @property
    def answer(self) -> list[str]:
        """The items under each verdict, and then the size of the run."""
        said = []
        for verdict in Verdict:
            names = [exhibit.name.split() for exhibit, own in self.shown if own.verdict is verdict]
            kinds = {kind: [number for own, number in names if own == kind] for kind, _ in names}
            listed = [f"{plural(kind, len(own))} {spelt_out(own)}" for kind, own in kinds.items()]
            said += [f"{verdict}: {'; '.join(listed)}."] if listed else []
        return said + self.extent

    @property
    def extent(self) -> list[str]:
        usual = self.paper.replicates
        if 0 < self.replicates < usual:
            return [
                f"This is a short run, of {self.replicates} replicates. Its Monte Carlo errors are "
                f"{(usual / self.replicates) ** 0.5:.1f} times those of the usual {usual}, so it "
                "shows only large differences from the paper."
            ]
        return [f"Each condition has {self.replicates} replicates."] if self.replicates else []

    @cached_property
    def images(self) -> dict[str, bytes]:
        from heterofit.reporting.plotting import png

        with hushed():
            return {exhibit.name: png(own.draw()) for exhibit, own in self.shown if own.draw}

    def page(self) -> str:
        from comparisons.pages import plain_page

        sections = [Section("Verdicts", self.paper.remarks, [Table("", self.verdicts)])]
        for exhibit, own in self.shown:
            words = [f"{own.verdict}. {own.reason}", *own.notes]
            figures = [Picture(exhibit.name, exhibit.title)] if own.draw else []
            sections.append(Section(f"{exhibit.name}. {exhibit.title}", words, own.tables, figures))
        title = f"{self.paper.citation}, table by table"
        return plain_page(title, self.answer, [], sections, self.images)

    def markdown(self) -> str:
        verdicts = self.verdicts.rename(columns=str.capitalize).rename_axis("Item")
        grid = typesetting.markdown(Table("", verdicts))
        return document(f"## {self.paper.citation}", paragraph(self.extent), grid) + "\n"

    def files(self) -> dict[str, str | bytes]:
        from comparisons.outputs.folder import REPORT, csv_text

        def stem(name: str) -> str:
            return name.lower().replace(" ", "_")

        files: dict[str, str | bytes] = {VERDICTS: self.markdown(), REPORT: self.page()}
        for name, table in self.tables.items():
            flat = table.frame.set_axis(typesetting.headings(table), axis=1)
            files[f"{stem(name)}.csv"] = csv_text(flat).encode("utf-8-sig")
        return files | {f"{stem(name)}.png": image for name, image in self.images.items()}

    @property
    def tables(self) -> dict[str, Table]:
        return {
            exhibit.name + (f" part {k}" if k > 1 else ""): table
            for exhibit, own in self.shown
            for k, table in enumerate(own.tables, 1)
        }


@dataclass(frozen=True, eq=False, repr=False)
class Reproduction(Readable, Face):
    """Some of a paper's tables and figures, each with its verdict."""

    inference: Reproduced

    @property
    def verdicts(self) -> pd.DataFrame:
        """For each table and figure: its ``content``, the ``verdict`` and the ``reason``."""
        return self.inference.verdicts.copy()

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By name, such as ``"Table 2"``, in the paper's layout. The published is in brackets."""
        return {name: table.frame.copy() for name, table in self.inference.tables.items()}

    def plot(self, figure: int | None = None) -> "Figure":
        """Draw one of the paper's figures, by default the first.

        Parameters
        ----------
        figure : int, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> comparisons.reproduce("growth", figure=4).plot().savefig("chicks.png")
        """
        plots = {exhibit.name: own.draw for exhibit, own in self.inference.shown if own.draw}
        if not plots:
            raise ArgumentError("Only tables were asked for. Give figure= to reproduce.")
        with hushed():
            return draw(plots, None if figure is None else f"Figure {figure}")

    def to_html(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the verdicts, the tables and the figures as one page.

        Parameters
        ----------
        path : str or path
        overwrite : bool
            Whether to replace an existing file.

        Examples
        --------
        >>> comparisons.reproduce("variance", table=6).to_html("table6.html")
        """
        write_new(path, self.inference.page, overwrite)

    def _text(self) -> Text:
        """With the tables themselves, if there are few."""
        found = self.inference
        blocks = [found.paper.citation, paragraph(found.extent)]
        for exhibit, own in found.shown:
            verdict = f"{exhibit.name}, {own.verdict.lower()}. {exhibit.title}. {own.reason}"
            if len(found.shown) > 3:
                blocks[-1] = f"{blocks[-1]}\n{paragraph([Point(verdict)])}".lstrip()
            else:
                blocks += [paragraph([verdict, *own.notes]), *map(typesetting.plain, own.tables)]
        return document(*blocks)


def reproduce(
    paper: str,
    *,
    table: int | Sequence[int] | None = None,
    figure: int | Sequence[int] | None = None,
    application: bool = False,
    quick: bool = False,
    replicates: int | None = None,
    data: Any = None,
    formula: str | None = None,
    out: str | PathLike[str] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Reproduction:
    """Give a paper's tables and figures in its own layout, ours beside the published.

    Parameters
    ----------
    paper : {'variance', 'growth', 'ordinal'}
    table, figure : int or list of int, optional
        Only these. The whole of a paper takes from 5 to 40 CPU minutes.
    application : bool
        Only those of its real data, which need no simulation.
    quick : bool
        A tenth of the replicates, or fewer. The result says how much larger the errors are.
    replicates : int, optional
        For each condition; by default 200, or 100 for the ordinal paper.
    data : DataFrame, optional
        To analyse in place of data that are not public: the labs' or the pancreas's.
    formula : str, optional
        With ``data``: ``"y ~ x + (1 | lab)"`` for the labs, and ``"y ~ age"`` for the pancreas.
    out : str or path, optional
        A folder for the report, the tables, the figures and the study, which a later call resumes.
    seed, jobs, scheduler
        As in ``Study.run``.

    Returns
    -------
    Reproduction

    Examples
    --------
    >>> comparisons.reproduce("growth", figure=5).verdicts["verdict"].item()
    'Redrawn'
    """
    whole = paper_named(paper)
    exhibits = _chosen(whole, {"Table": table, "Figure": figure}, application)
    if replicates is None:
        replicates = whole.quick if quick else whole.replicates
    elif quick:
        raise ArgumentError("Give quick or replicates, not both.")
    check_count("replicates", replicates, 2)
    check_count("seed", seed, 0)
    if (data is None) != (formula is None):
        raise ArgumentError("Your own data need their formula: give both or neither.")
    if out is not None:
        claim(Path(out), MARKS)
    applied = whole.application(None if data is None else as_frame(data), formula, seed)
    shown: dict[str, Shown] = {}
    real = [exhibit for exhibit in exhibits if exhibit.runs is None]
    with progress("The application", len(real)) as advance, hushed():
        for exhibit in real:  # first, so that a fault in the user's data is told at once
            shown[exhibit.name] = exhibit.show(applied)
            advance()
    if data is not None and not any(own.verdict is Verdict.STAND_IN for own in shown.values()):
        raise ArgumentError(
            "None of these tables and figures uses your data. Ask for the application."
        )
    if needed := [(exhibit, exhibit.runs) for exhibit in exhibits if exhibit.runs is not None]:
        parts = [(runs.where, runs.methods, runs.count(replicates)) for _, runs in needed]
        with tempfile.TemporaryDirectory() as scratch:
            folder, study = Path(scratch if out is None else out) / STUDY, builtin_study(paper)
            tables = run_parts(study, folder, parts, seed=seed, jobs=jobs, scheduler=scheduler)
        for exhibit, runs in needed:
            own = Simulated(runs.of(tables, replicates), replicates < whole.replicates)
            shown[exhibit.name] = exhibit.show(own)
    pairs = [(exhibit, shown[exhibit.name]) for exhibit in exhibits]
    found = Reproduced(whole, pairs, replicates if needed else 0)
    if out is not None:
        write_all(Path(out), found.files())
    return Reproduction(found)


def _chosen(paper: Paper, numbers: Mapping[str, Any], application: bool) -> list[Exhibit]:
    known, names = [exhibit.name for exhibit in paper.exhibits], []
    for kind, given in numbers.items():
        for number in [] if given is None else values_of(given):
            if (name := f"{kind} {number}") not in known:
                count = sum(other.startswith(kind) for other in known)
                raise ArgumentError(f"{paper.citation} has {kind}s 1 to {count}, and no {name}.")
            names.append(name)
    if not names and not application:
        return list(paper.exhibits)
    return [e for e in paper.exhibits if e.name in names or (application and e.runs is None)]
