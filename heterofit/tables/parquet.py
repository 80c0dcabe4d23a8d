"""Parquet files, whose columns already have their types."""

from typing import IO, Any

import pandas as pd

from heterofit import limits
from heterofit.errors import FileError
from heterofit.tables.frames import with_exact_integers


def read(file: IO[bytes], name: str) -> pd.DataFrame:
    import pyarrow
    from pyarrow import parquet

    try:
        _check_size(file, name)
        table = parquet.ParquetFile(file).read()
        frame = table.to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise FileError(f"Cannot open {name} as Parquet: {error}") from None
    return with_exact_integers(frame.reset_index(drop=not any(frame.index.names)), table)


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
