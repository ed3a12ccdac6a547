"""Stored models: a Parquet file for each shard, and what events taught. They are a cache."""

import datetime as dt
import io
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from tasks.store.objects import Store
from tasks.store.runs import StoredBelief

_SCHEMA = pa.schema(
    {"premise_id": pa.string(), "inputs": pa.string(), "reason": pa.string(), "model": pa.list_(pa.float64())}
)


def read_models(data: bytes) -> pa.Table:
    """A shard's models: premise_id, and either the model's vector or the reason why it has none."""
    return pq.read_table(pa.BufferReader(data), use_threads=False)


def write_models(store: Store, key: str, rows: list[dict[str, Any]]) -> None:
    buffer = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows, _SCHEMA), buffer, use_dictionary=False)
    store.write(key, buffer.getvalue())


class Lessons(BaseModel, frozen=True):
    """The response model by mode, the events behind it, and why each odd one was left out."""

    beliefs: dict[str, StoredBelief]
    used: list[dt.date] = []
    odd: dict[dt.date, str] = {}
