"""Parquet files of the store, read so that a damaged one is named."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.store.damage import damaged, decoding
from tasks.store.objects import Store


def read_table(store: Store, key: str, columns: Sequence[str] | None = None) -> pa.Table:
    """The file's table, with those of `columns` that it has, or with all."""
    if (data := store.read(key)) is None:
        raise damaged(store.url, key, "missing")
    return decode_table(store, key, data, columns)


def decode_table(store: Store, key: str, data: bytes, columns: Sequence[str] | None = None) -> pa.Table:
    """As `read_table`, from bytes that have been fetched already."""
    with decoding(store.url, key):
        return pq.ParquetFile(pa.BufferReader(data)).read(columns, use_threads=False)
