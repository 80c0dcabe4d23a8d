"""Files whose columns have types: Parquet, and SPSS and Stata with labels for their codes."""

import shutil
import tempfile
from pathlib import Path
from typing import IO, Any

import pandas as pd

from heterofit import limits
from heterofit.errors import FileError
from heterofit.tables.codebook import Codebook
from heterofit.tables.columns import blanked, natural_key
from heterofit.tables.frames import with_exact_integers
from heterofit.tables.grids import spaced
from heterofit.tables.values import Codes

_ABOUT = {"metadataonly": True, "user_missing": True, "output_format": "dict"}

Labels = dict[Any, str]
"""By code, in the order of the codes."""


def kind_of(head: bytes) -> str | None:
    # Its format, its byte order, and a 1. The next byte is unused, and may hold anything.
    old_stata = head[1:3] in (b"\1\1", b"\2\1") and 102 <= head[0] <= 115
    if old_stata or head.startswith(b"<stata_dta>"):
        return "stata"
    return "spss" if head.startswith((b"$FL2", b"$FL3")) else None


def read_labelled(
    file: IO[bytes], kind: str, encoding: str | None, name: str
) -> tuple[pd.DataFrame, dict[str, Labels]]:
    """The codes and their labels. What the file itself declares missing is in neither."""
    try:
        import pyreadstat
    except ImportError:
        raise FileError(
            f"To read {name}, install heterofit's 'labelled' extra, or save it as CSV."
        ) from None
    load: Any = pyreadstat.read_sav if kind == "spss" else pyreadstat.read_dta
    with tempfile.TemporaryDirectory() as folder:
        try:
            with open(path := str(Path(folder, "table")), "wb") as copy:
                shutil.copyfileobj(file, copy)
            _, about = load(path, encoding=encoding, **_ABOUT)
            frame = _within_limits(load, path, about, encoding, name)
        except OSError as error:
            raise FileError(f"Cannot copy {name} to {folder}: {error.strerror}.") from None
        except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
            raise FileError(
                f"Cannot open {name}: {error}. If it is whole, try encoding= (--encoding)."
            ) from None
    for column, stored in about.readstat_variable_types.items():
        # Stata's integers come as objects if one of them is missing.
        if stored != "string" and pd.api.types.infer_dtype(frame[column]) in ("integer", "empty"):
            frame[column] = pd.to_numeric(frame[column])
        if stored == "float":  # until missing codes have been matched at this precision
            frame[column] = frame[column].astype("float32")
    wording = {
        column: spaced(label)
        for column, label in about.column_names_to_labels.items()
        if label and spaced(label) not in ("", column)
    }
    labels = {column: _labels(about, column) for column in about.variable_value_labels}
    return Codebook(wording).attach(frame), labels


def _within_limits(
    load: Any, path: str, about: Any, encoding: str | None, name: str
) -> pd.DataFrame:
    rows, columns = about.number_rows, about.number_columns
    width = sum(about.variable_storage_width.values())
    if not rows:  # SPSS need not record it, so look for a row beyond the last that is allowed
        most = min(limits.ROWS.most, limits.FILE_CELLS.most // max(columns, 1))
        options = {"row_offset": most, "row_limit": 1, "usecols": about.column_names[:1]}
        rows = (most + 1) * len(load(path, encoding=encoding, **options)[0])
    limits.check_table(rows, columns, name)
    limits.check_bytes(rows * width, name)
    return load(path, encoding=encoding)[0]


def _labels(about: Any, column: str) -> Labels:
    is_text = about.readstat_variable_types[column] == "string"
    labels, ranges = about.variable_value_labels[column], about.missing_ranges.get(column, [])
    codes = [code for code in labels if isinstance(code, str) == is_text]  # Stata's .a is no number
    codes = [code for code in codes if not any(r["lo"] <= code <= r["hi"] for r in ranges)]
    return {
        code.strip() if is_text else code: spaced(labels[code])
        for code in sorted(codes, key=natural_key if is_text else None)
    }


def labelled(column: pd.Series, labels: Labels, missing: Codes) -> tuple[pd.Series, Labels]:
    """An ordered categorical if each value has a label of its own; and the labels that remain."""
    words = set(missing.among(labels.values()))
    gaps = {*missing.among(labels), *(code for code in labels if labels[code] in words)}
    column = blanked(column, lambda values: [value for value in values if value in gaps])
    labels = {code: word for code, word in labels.items() if code not in gaps and word}
    distinct = len(set(labels.values())) == len(labels)
    if labels and distinct and column.dropna().isin(list(labels)).all():
        places = pd.Index(list(labels)).get_indexer(column)
        levels = pd.Categorical.from_codes(places, list(labels.values()), ordered=True)
        column = pd.Series(levels, column.index, name=column.name)
    return column, labels


def read_parquet(file: IO[bytes], name: str) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        _check_size(file, name)
        table = parquet.ParquetFile(file).read()
        try:
            frame = table.to_pandas()
        except (LookupError, TypeError, ValueError):  # pandas' notes in the file are unsound
            frame = table.replace_schema_metadata().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise FileError(f"Cannot open {name} as Parquet: {error}") from None
    return with_exact_integers(_with_index_as_columns(frame), table)


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """A level that is named like a column is dropped if it is a copy, and otherwise renamed."""
    if not any(frame.index.names):
        return frame.reset_index(drop=True)
    names, copies = list(frame.index.names), []
    for k, name in enumerate(frame.index.names):
        if name in frame.columns:
            names[k] = f"{name} (index)"
            if frame.index.get_level_values(k).equals(pd.Index(frame[name].to_numpy().ravel())):
                copies.append(k)
    frame = frame.rename_axis(names).reset_index(allow_duplicates=True)
    return frame.iloc[:, [k for k in range(frame.shape[1]) if k not in copies]]


def _check_size(file: IO[bytes], name: str) -> None:
    from pyarrow import parquet

    about = parquet.read_metadata(file)
    limits.check_table(about.num_rows, about.num_columns, name)
    groups = map(about.row_group, range(about.num_row_groups))
    chunks = [group.column(k) for group in groups for k in range(about.num_columns)]
    limits.FILE_CELLS.check(sum(chunk.num_values for chunk in chunks), name)  # lists hold many
    widths = {
        column.path: column.length for column in map(about.schema.column, range(about.num_columns))
    }
    sizes = (
        max(chunk.total_uncompressed_size, chunk.num_values * widths[chunk.path_in_schema])
        for chunk in chunks
    )
    limits.check_bytes(size := sum(sizes), name)
    # A text that recurs is stored once, so the file does not say what its copies come to.
    texts = [c for c in chunks if c.physical_type == "BYTE_ARRAY" and c.has_dictionary_page]
    if sum(c.num_values * c.total_uncompressed_size for c in texts) + size > limits.MOST_BYTES:
        size -= sum(chunk.total_uncompressed_size for chunk in texts)
        paths = list(dict.fromkeys(chunk.path_in_schema for chunk in texts))
        coded = parquet.ParquetFile(file, metadata=about, read_dictionary=paths)
        for batch in coded.iter_batches(2**20, columns=paths):
            limits.check_bytes(size := size + sum(map(_decoded_size, batch.columns)), name)


def _decoded_size(array: Any) -> int:
    from pyarrow import compute, types

    if types.is_struct(array.type):
        return sum(map(_decoded_size, array.flatten()))
    if types.is_nested(array.type):
        return _decoded_size(array.values)
    if not types.is_dictionary(array.type):
        return array.nbytes
    return compute.sum(compute.binary_length(array.dictionary).take(array.indices)).as_py() or 0
