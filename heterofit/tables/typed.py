"""Files that record their columns' types: Parquet, SPSS and Stata."""

import io
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from heterofit import limits
from heterofit.errors import FileError
from heterofit.tables.columns import is_text
from heterofit.tables.grids import tidy


def read_parquet(content: bytes, name: str) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        _check_size(file.metadata.num_rows, file.metadata.num_columns, name)
        frame = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise FileError(f"Cannot open {name} as Parquet: {error}") from None
    return _tidied(frame.reset_index(drop=not any(frame.index.names)))


def read_labelled(content: bytes, kind: str, encoding: str | None, name: str) -> pd.DataFrame:
    """A fully labelled column becomes an ordered categorical, in the order of its codes."""
    try:
        import pyreadstat
    except ImportError:
        raise FileError(
            f"To read {name}, install heterofit's 'labelled' extra, or save it as CSV."
        ) from None
    read: Any = pyreadstat.read_sav if kind == "spss" else pyreadstat.read_dta
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        try:
            _, about = read(path, metadataonly=True, user_missing=True, encoding=encoding)
            _check_size(about.number_rows or 0, about.number_columns, name)
            frame, _ = read(path, encoding=encoding)
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise FileError(
                f"Cannot open {name}: {error}. If it is whole, try encoding= (--encoding)."
            ) from None
    frame = _tidied(frame)
    for column, labels in about.variable_value_labels.items():
        ranges = about.missing_ranges.get(column, [])
        codes = [c for c in labels if isinstance(c, str) == is_text(frame[column])]
        codes = sorted(c for c in codes if not any(r["lo"] <= c <= r["hi"] for r in ranges))
        words = [labels[code].strip() for code in codes]
        if codes and frame[column].dropna().isin(codes).all() and len(set(words)) == len(words):
            places = pd.Index(codes).get_indexer(frame[column])
            frame[column] = pd.Categorical.from_codes(places, words, ordered=True)
    return frame


def _check_size(rows: int, columns: int, name: str) -> None:
    limits.ROWS.check(rows, name)
    limits.FILE_CELLS.check(rows * columns, name)


def _tidied(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.rename(columns=lambda name: " ".join(str(name).split()))
    for k in range(frame.shape[1]):
        if is_text(column := frame.iloc[:, k]) and pd.api.types.infer_dtype(column) == "string":
            stripped = tidy(column)
            frame.isetitem(k, stripped.mask(stripped == ""))
    return frame
