"""A number merged down several cells: a lab's number holds for each row, a measurement for one."""

from collections.abc import Collection

import pandas as pd

from heterofit.errors import listing
from heterofit.tables.grids import Grid
from heterofit.tables.headers import Table
from heterofit.tables.values import is_number


def settle_merged(table: Table, grid: Grid, ids: Collection[int]) -> tuple[pd.DataFrame, list[str]]:
    """The body without the copies that would invent replicates, and notes."""
    body, notes = table.body.copy(deep=bool(grid.copies)), []
    for k, column in enumerate(body.columns):
        lines = body.index.intersection(grid.copies.get(column, []))
        if lines.empty or k in ids:
            continue
        where = f"In column {table.names[k]!r} of {grid.name}, a number merged down several cells"
        values = int(body[column].ne("").sum()) - len(lines)
        in_blocks = len(lines.difference(lines + 1)) > values / 2
        # What describes a block of rows stands to the left of what was measured in them.
        later = (body[other] for other in body.columns[k + 1 :] if other not in grid.copies)
        if not (
            in_blocks and (k == 0 or any(cells.map(is_number).mean() > 0.5 for cells in later))
        ):
            body.loc[lines, column] = ""
            notes.append(
                f"{where} counts once, so line {listing(lines, 5)} has no value there. If it "
                "holds for each row, unmerge the cells and fill them."
            )
        elif k > 0:
            notes.append(f"{where} is given to each row. If it is one measurement, unmerge it.")
    return body, notes
