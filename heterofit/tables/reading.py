"""Read a table from a file."""

from os import PathLike

import pandas as pd

from heterofit.errors import FileError


def read_table(source: str | PathLike[str]) -> pd.DataFrame:
    """Read a CSV file."""
    try:
        return pd.read_csv(source)
    except (OSError, ValueError) as error:
        raise FileError(f"Cannot read {source}: {error}") from None
