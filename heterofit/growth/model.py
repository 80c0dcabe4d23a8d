"""The description of a growth curve."""

from collections.abc import Mapping
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

from heterofit.errors import DataError, FormulaError, counted, listed
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression, columns_in
from heterofit.formula.terms import Formula, parse, term_columns
from heterofit.formula.units import Units
from heterofit.growth.constraints import Constraints, plain
from heterofit.growth.data import GrowthData, RandomEffects
from heterofit.growth.lms.data import (
    LmsData,
    describe,
    formulas_of,
    is_papers,
    mask_of,
    parse_terms,
)
from heterofit.growth.lms.distributions import FAMILIES
from heterofit.growth.recording import Recording, checked_step
from heterofit.growth.sd import SdCurve, columns_needed, parse_sd
from heterofit.limits import RANDOM_EFFECTS
from heterofit.model_data import Grouping
from heterofit.models import Model, Recipe, Unstated, taken
from heterofit.numerics.arrays import freeze
from heterofit.survey_design import column_names
from heterofit.tables.censoring import Limits, checked_limits, has_written_limits
from heterofit.tables.frames import as_frame, take_columns

PAPERS_SD: str = Unstated("ispline(mean)")


class GrowthArguments(TypedDict):
    """Only an LMS model has those from ``family`` on. The last five are there if given."""

    formula: str
    sd: str
    constraints: list[Any] | None
    sd_constraints: list[Any] | None
    family: NotRequired[str]
    skew: NotRequired[str | None]
    tails: NotRequired[str | None]
    weights: NotRequired[str | None]
    limits: NotRequired[Limits]
    resolution: NotRequired[float]
    exclude_rows: NotRequired[list[str]]
    strata: NotRequired[str]
    psu: NotRequired[str]


class GrowthCurve(Model):
    """A growth curve, or reference chart, whose spread changes with the mean or with age.

    With normal errors and one spline for the SD it is equations (3.1) and (3.2) of Jiao, Song, Xue
    and Yan (2024). With another family, a ``smooth``, sites, weights, limits or other terms in
    ``sd`` it is an LMS model (Cole and Green 1992), whose ``sd`` describes the log of the spread.

    Parameters
    ----------
    formula : str
        The mean, with any ``smooth``, ``ispline`` or ``cspline`` terms, and at most one random
        term: ``"weight ~ smooth(age) * C(diet) + (1 + age | subject)"``. For a Box-Cox family it
        describes the logarithm of the median. ``random(site)`` gives each site a level of its
        own, here and in ``sd``.
    data : DataFrame
        One row for each measurement; polars and Arrow tables are converted. A measurement written
        ``<12`` or ``>200`` is censored.
    sd : str
        ``"1"``; one spline of ``mean``, ``conditional_mean`` or a column; or fixed terms, such as
        ``"smooth(age) * sex"``. An LMS model has the mean's terms by default.
    constraints, sd_constraints : pair, optional
        Further inequalities ``(ui, ci)``, meaning ``ui @ coefficients >= ci``, on the terms in
        ``mean_terms`` and in ``sd_terms``. A row of ui is a list of numbers or a dict by term.
    family : {'normal', 'bccg', 'bct', 'bcpe', 'shash'}
        The middle three are gamlss's BCCGo (the LMS method), BCTo and BCPEo, for positive values.
        The last has skew and tails on the whole line.
    skew, tails : str, optional
        Terms for the skew or Box-Cox power ν, and for the logarithm of τ. By default, constants.
    weights : str, optional
        The column of survey weights.
    strata, psu : str, optional
        The columns of a survey's strata and of its sampling clusters, such as schools. The
        frequentist errors allow for them.
    limits : pair, optional
        Values at or beyond them are censored, as in ``(0, None)``. Centiles stay within a limit
        that no value has passed.
    resolution : float, optional
        The step of counts or scores, such as 1. Each value then stands for all that round to it,
        and centiles are rounded too.
    exclude_rows : list, optional
        Rows to leave out, by the table's index.

    Examples
    --------
    >>> children = heterofit.datasets.gagurine()
    >>> fit = frequentist.fit(heterofit.GrowthCurve("GAG ~ smooth(Age)", children, family="bccg"))
    >>> fit.converged
    True
    """

    kind = "growth"
    title = "Growth curve"
    citation = "Jiao, Song, Xue and Yan (2024)"

    recipe: Recipe[GrowthArguments]
    data: GrowthData | LmsData

    def __init__(
        self,
        formula: str,
        data: Any,
        sd: str = PAPERS_SD,
        *,
        constraints: Any = None,
        sd_constraints: Any = None,
        family: str = "normal",
        skew: str | None = None,
        tails: str | None = None,
        weights: str | None = None,
        limits: Any = None,
        resolution: float | None = None,
        exclude_rows: Any = None,
        strata: str | None = None,
        psu: str | None = None,
    ) -> None:
        parsed, frame = parse(formula), as_frame(data)
        if parsed.response is None or len(parsed.random) > 1:
            raise FormulaError(
                "The formula needs a response and at most one random term, whose effects get a "
                f"full covariance, as in 'y ~ ispline(age) + (1 + age | id)'. It is {formula!r}."
            )
        arguments = GrowthArguments(
            formula=formula, sd=str(sd), constraints=constraints, sd_constraints=sd_constraints
        )
        response = Expression(parsed.response.node)
        ends, step = checked_limits(limits), checked_step(resolution)
        measured = take_columns(frame, dict.fromkeys(columns_in(response.node)))
        written = any(has_written_limits(column) for _, column in measured.items()) or None
        column_names(weights=weights, strata=strata, psu=psu)
        if is_papers(family, parsed, sd, [skew, tails, weights, ends, step, written, strata, psu]):
            describe: Any = _papers
        else:
            given = {"sd": None if sd is PAPERS_SD else sd, "skew": skew, "tails": tails}
            texts = formulas_of(family, given, parsed)
            arguments["sd"], arguments["family"] = texts["sd"], family
            arguments["skew"], arguments["tails"] = texts.get("skew"), texts.get("tails")
            arguments["weights"], describe = weights, _lms
        if ends:
            arguments["limits"] = ends
        if step:
            arguments["resolution"] = step
        if excluded := listed(exclude_rows):
            arguments["exclude_rows"] = list(map(str, excluded))
        if strata is not None:
            arguments["strata"] = strata
        if psu is not None:
            arguments["psu"] = psu
        self.formula, self.sd, self.family = formula, arguments["sd"], family
        self.skew, self.tails = arguments.get("skew"), arguments.get("tails")
        if "family" in arguments:
            self.citation = FAMILIES[family].citation
        source, record = describe(parsed, response, frame, arguments)
        arguments["constraints"] = plain(constraints, record.design.names, "constraints")
        arguments["sd_constraints"] = plain(sd_constraints, record.sd_terms, "sd_constraints")
        self.recipe = Recipe(arguments, source)
        self.data = record

    @property
    def mean_terms(self) -> list[str]:
        """The names of the mean's coefficients."""
        return list(self.data.design.names)

    @property
    def sd_terms(self) -> list[str]:
        """The names of the SD curve's coefficients."""
        return self.data.sd_terms


def _papers(
    parsed: Formula, response: Expression, frame: pd.DataFrame, given: GrowthArguments
) -> tuple[pd.DataFrame, GrowthData]:
    """The user's whole table, and the data record."""
    spline = parse_sd(given["sd"])
    columns = parsed.columns + columns_needed(spline, given["sd"], frame.columns)
    with taken(frame, columns) as (source, table):
        mask = mask_of(table, None, given.get("exclude_rows", ()))
        y, design = response.values(rows := mask.rows), Design(parsed.terms, rows)
        x = design.matrix(rows)
        whitening, random = Whitening.of(x, design.names), _random_effects(parsed, rows)
        curve = SdCurve.of(spline, rows, bool(random))
    if len(y) <= (size := len(design.names + random.terms + curve.terms)):
        raise DataError(
            f"{len(y)} rows are too few for {size} parameters. Lower df, or use sd='1'."
        )
    own = Constraints.from_user(given["constraints"], design.names, "constraints")
    return source, GrowthData(
        mask=mask,
        y=y,
        formula=parsed,
        recording=Recording(response, Units.of(response, rows)),
        design=design,
        x=x,
        whitening=whitening,
        random=random,
        sd=curve,
        constraints=Constraints.nonnegative(*design.shape_rows()) + own,
        sd_constraints=Constraints.from_user(
            given["sd_constraints"], curve.terms, "sd_constraints"
        ),
        findings=(
            *mask.findings(table.columns),
            *mask.code_doubts(columns_in(response.node)),
            *design.findings,
            *curve.findings(frame.columns),
        ),
    )


def _lms(
    parsed: Formula, response: Expression, frame: pd.DataFrame, given: GrowthArguments
) -> tuple[pd.DataFrame, LmsData]:
    family, weights, terms = FAMILIES[given["family"]], given["weights"], {"mean": parsed.terms}
    texts: Mapping[str, Any] = given
    for name in list(family.parameters)[1:]:
        terms[name] = parse_terms(name, texts[name], frame.columns)
    columns = [name for own in terms.values() for name in term_columns(own)]
    columns += column_names(weights=weights, strata=given.get("strata"), psu=given.get("psu"))
    with taken(frame, [*parsed.columns, *columns]) as (source, table):
        mask = mask_of(table, weights, given.get("exclude_rows", ()))
        random, positive = _random_effects(parsed, mask.rows), family.name * family.positive
        recording = Recording.of(
            response, mask.rows, positive, given.get("limits"), given.get("resolution")
        )
        return source, describe(mask, parsed, recording, random, family, terms, given, weights)


def _random_effects(parsed: Formula, rows: pd.DataFrame) -> RandomEffects:
    if not parsed.random:
        nobody = Grouping("", freeze(np.zeros(len(rows), dtype=np.int64)), pd.Index([]))
        z = freeze(np.zeros((len(rows), 0)))
        return RandomEffects(nobody, None, z, Whitening(np.eye(0), np.eye(0)))
    (part,) = parsed.random
    if len(part.groups) > 1:
        raise FormulaError("A growth curve takes one column after the bar, as in (1 + age | id).")
    subjects, design = Grouping.of(rows, part.groups[0]), Design(part.terms, rows)
    design.refuse_shapes("a random term")
    RANDOM_EFFECTS.check(len(design.names), "The random term")
    z = freeze(design.matrix(rows))
    whitening = Whitening.of(z, design.names)
    if len(subjects) == 1:
        raise DataError(
            f"There is only one {subjects.name}, so variation between them cannot be "
            "estimated. Take the random term out."
        )
    if subjects.sizes.max() <= z.shape[1]:
        raise DataError(
            f"No {subjects.name} has more than {counted(z.shape[1], 'row')}, so its "
            "random effects cannot be told from error. Take out or shorten the random term."
        )
    return RandomEffects(subjects, design, z, whitening)
