"""Limits on the size of the input, checked before anything of that size is allocated."""

from dataclasses import dataclass

from heterofit.errors import LimitError


@dataclass(frozen=True)
class Limit:
    most: int
    what: str
    remedy: str

    def check(self, size: int, subject: str) -> None:
        if size > self.most:
            raise LimitError(
                f"{subject} has {size:,} {self.what}; the limit is {self.most:,}. {self.remedy}"
            )


ROWS = Limit(20_000_000, "rows", "Fit a sample of the rows, or split the table.")
RESPONDENTS = Limit(ROWS.most, "respondents", "Fit a random sample of the respondents.")
COLUMNS = Limit(1_000, "coefficients", "Use fewer terms, levels or interactions.")
ITEM_PARAMETERS = Limit(3_000, "parameters", "Use fewer items or clusters.")
CELLS = Limit(400_000_000, "cells (rows times coefficients)", "Use fewer rows or terms.")
LEVELS = Limit(200, "levels", "Is it an id or a measurement, rather than a factor?")
FORMULA_LENGTH = Limit(5_000, "characters", "Compute long expressions as columns of the table.")
FORMULA_NESTING = Limit(20, "nested brackets", "Compute the inner part as a column of the table.")
FORMULA_TERMS = Limit(200, "terms", "Leave out the high-order interactions.")
SPLINE_DF = Limit(60, "degrees of freedom", "Growth curves rarely need more than 15.")
SPLINE_DEGREE = Limit(5, "as its degree", "Degrees 0 to 3 are the usual ones.")
ADMM_UNITS = Limit(5_000, "units", "ADMM visits every pair of units; use method 'icl'.")
ICL_UNITS = Limit(200_000, "units", "Is the grouping column an id of single rows?")
NESTED_LEVELS = Limit(3, "nested levels", "Join two of them, as in (1 | lab/material:day/run).")
MIXTURE_UNITS = Limit(5_000, "units", "Use the frequentist engine with method 'icl'.")
TABLED_SETS = Limit(
    20_000,
    "units times conditions of the SD",
    "With t errors or censored values, use the frequentist engine.",
)
PAIRWISE_PRIOR_UNITS = Limit(300, "units", "This prior visits every pair; use fusion 'mixture'.")
CLUSTERS = Limit(30, "clusters", "More than a few can rarely be told apart.")
RANDOM_EFFECTS = Limit(10, "effects for each subject", "Keep the few that matter.")
INTEGRATED_EFFECTS = Limit(
    4, "effects for each subject", "The conditional index integrates over them; use the mean."
)
SAMPLED_SUBJECTS = Limit(
    20_000, "values for its subjects in each draw", "Use the frequentist engine, or a sample."
)
CATEGORIES = Limit(30, "different answers", "Is it a measurement or an id, rather than a rating?")
COMBINATIONS = Limit(127, "combinations of answers and gaps", "Join fewer items, or merge answers.")
ITEMS = Limit(1_000, "items", "Is the item column an id or a measurement?")
FILE_MEGABYTES = Limit(2_000, "megabytes, unpacked", "Keep only the columns that the model needs.")
FILE_COLUMNS = Limit(20_000, "columns", "Is the delimiter right, and does each row end its line?")
FILE_CELLS = Limit(
    100_000_000, "cells", "Delete stray cells far from the table, and unused columns."
)
SHEET_CELLS = Limit(
    20_000_000, "cells", "Delete stray cells far from the table, or save it as CSV."
)
MOST_BYTES = FILE_MEGABYTES.most * 10**6


def check_bytes(size: int, subject: str) -> None:
    FILE_MEGABYTES.check(-(-size // 10**6), subject)


def check_table(rows: int, columns: int, subject: str) -> None:
    """The limits on a file's shape."""
    ROWS.check(rows, subject)
    FILE_COLUMNS.check(columns, subject)
    FILE_CELLS.check(rows * columns, subject)
