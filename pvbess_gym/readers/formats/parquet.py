"""Parquet files, as pandas and data platforms write them."""

from typing import Any

import numpy as np

from pvbess_gym.common.errors import InputError
from pvbess_gym.common.source import check_rows, check_size
from pvbess_gym.readers.formats.cells import Sheet, cell_text, check_shape
from pvbess_gym.readers.vocabulary.column import Column


def parquet_sheet(data: bytes) -> Sheet:
    try:
        import pyarrow
        from pyarrow import parquet
    except ImportError as error:
        raise InputError(
            "reading Parquet needs pyarrow: pip install 'pvbess-gym[parquet]'. Or save it as CSV."
        ) from error
    try:
        file = parquet.ParquetFile(pyarrow.BufferReader(data))
        about = file.metadata
        check_rows(about.num_rows)
        check_shape(about.num_rows, about.num_columns)
        check_size(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
        table = file.read(use_threads=False)
        columns = [
            _column(name, values.combine_chunks())
            for name, values in zip(table.column_names, table.columns, strict=True)
            if not pyarrow.types.is_nested(values.type)
        ]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, OverflowError) as error:
        raise InputError(f"the Parquet file is damaged: {error}.") from error
    return Sheet(columns, np.arange(table.num_rows + 1), ".")


def _column(name: str, values: Any) -> Column:
    """The header, and then the cells. Each distinct value is spelt once."""
    from pyarrow import types

    if types.is_dictionary(values.type):
        values = values.dictionary_decode()
    if types.is_float32(values.type):  # as a float64, 0.1 would be 0.10000000149
        values = values.cast("string").cast("float64")
    encoded = values.dictionary_encode(null_encoding="encode")
    header = "" if name.startswith("__index_level_") else name
    texts = [header, *(cell_text(value).strip() for value in encoded.dictionary.to_pylist())]
    codes = np.r_[0, encoded.indices.to_numpy() + 1].astype(np.int32)
    return Column(codes, texts).with_texts(texts)
