"""The description of a growth curve."""

from typing import Any, TypedDict

import numpy as np
import pandas as pd

from heterofit import limits
from heterofit.data import Grouping, RowMask
from heterofit.errors import DataError, FormulaError, counted
from heterofit.formula.design import Design, Whitening
from heterofit.formula.expressions import Expression, columns_in
from heterofit.formula.terms import Formula, parse
from heterofit.growth.constraints import Constraints
from heterofit.growth.data import GrowthData, RandomEffects
from heterofit.growth.families.normal import NORMAL
from heterofit.growth.sd import SdCurve, columns_needed, parse_sd
from heterofit.models import Model, Recipe, take
from heterofit.numerics.arrays import freeze
from heterofit.tables.columns import gap_reasons
from heterofit.tables.frames import as_frame


class GrowthArguments(TypedDict):
    formula: str
    sd: str
    constraints: list[Any] | None
    sd_constraints: list[Any] | None


class GrowthCurve(Model):
    """A growth curve whose error SD is a shape-restricted spline.

    Equations (3.1) and (3.2) of Jiao, Song, Xue and Yan (2024).

    Parameters
    ----------
    formula : str
        The mean, with any ``ispline`` or ``cspline`` terms, and at most one random term:
        ``"weight ~ ispline(age) * C(diet) + (1 + age | subject)"``.
    data : DataFrame
        One row for each measurement; polars and Arrow tables are converted.
    sd : str
        ``"1"``, or one spline of ``mean``, ``conditional_mean`` or a column.
    constraints, sd_constraints : pair, optional
        Further inequalities ``(ui, ci)``, meaning ``ui @ coefficients >= ci``, on the terms in
        ``mean_terms`` and in ``sd_terms``. A row of ui is a list of numbers or a dict by term.
    """

    kind = "growth"
    title = "Growth curve"
    citation = "Jiao, Song, Xue and Yan (2024)"

    recipe: Recipe[GrowthArguments]
    data: GrowthData

    def __init__(
        self,
        formula: str,
        data: Any,
        sd: str = "ispline(mean)",
        *,
        constraints: Any = None,
        sd_constraints: Any = None,
    ) -> None:
        parsed, spline = parse(formula), parse_sd(sd)
        if parsed.response is None or len(parsed.random) > 1:
            raise FormulaError(
                "The formula needs a response and at most one random term, whose effects get a "
                f"full covariance, as in 'y ~ ispline(age) + (1 + age | id)'. It is {formula!r}."
            )
        frame = as_frame(data)
        source, table = take(frame, parsed.columns + columns_needed(spline, sd, frame.columns))
        mask = RowMask.of(table, gap_reasons(table))
        response, rows = Expression(parsed.response.node), mask.rows
        y, design = response.values(rows), Design(parsed.terms, rows)
        x = design.matrix(rows)
        whitening, random = Whitening.of(x, design.names), _random_effects(parsed, rows)
        curve = SdCurve.of(spline, rows, bool(random))
        if len(y) <= (size := len(design.names + random.terms + curve.terms)):
            raise DataError(
                f"{len(y)} rows are too few for {size} parameters. Lower df, or use sd='1'."
            )
        on_mean = Constraints.from_user(constraints, design.names, "constraints")
        shapes = Constraints.nonnegative(*design.shape_rows())
        on_sd = Constraints.from_user(sd_constraints, curve.terms, "sd_constraints")

        self.formula, self.sd = formula, sd
        arguments = GrowthArguments(
            formula=formula, sd=sd, constraints=on_mean.plain(), sd_constraints=on_sd.plain()
        )
        self.recipe = Recipe(arguments, source)
        self.data = GrowthData(
            mask=mask,
            y=y,
            response=response,
            design=design,
            x=x,
            whitening=whitening,
            random=random,
            sd=curve,
            family=NORMAL,
            constraints=shapes + on_mean,
            sd_constraints=on_sd,
            notes=(
                *mask.notes(table.columns),
                *mask.code_doubts(columns_in(response.node)),
                *design.notes,
                *curve.notes(frame.columns),
            ),
        )

    @property
    def mean_terms(self) -> list[str]:
        """The names of the mean's coefficients."""
        return list(self.data.design.names)

    @property
    def sd_terms(self) -> list[str]:
        """The names of the SD curve's coefficients."""
        return self.data.sd.terms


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
    limits.RANDOM_EFFECTS.check(len(design.names), "The random term")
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
