"""Stored models: a Parquet file for each shard, and what events taught. They are a cache."""

import datetime as dt
import io
import json
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from tasks.errors import RunError
from tasks.store.objects import Store
from tasks.store.runs import StoredBelief

_SCHEMA = pa.schema(
    {"premise_id": pa.string(), "inputs": pa.string(), "reason": pa.string(), "model": pa.list_(pa.float64())}
)


_BORROWED = "borrowed.json"


class Basis(BaseModel, frozen=True):
    """Fingerprints of what a shard's models rest on. The lists have one for each block of the year."""

    setting: str  # all but the readings
    fleet: list[str]
    own: list[str]


def read_models(data: bytes) -> pa.Table:
    """A shard's models: premise_id, and either the model's vector or the reason why it has none."""
    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)


def read_basis(store: Store, key: str) -> tuple[Basis | None, set[str]]:
    """A shard's basis and premises, without its models. A file of an earlier release has no basis."""
    try:
        with store.open(key) as stream:
            table = pq.ParquetFile(stream).read(["premise_id"], use_threads=False)
    except RunError:
        return None, set()
    basis = (table.schema.metadata or {}).get(b"basis")
    return Basis.model_validate_json(basis) if basis else None, set(table["premise_id"].to_pylist())


def write_models(store: Store, key: str, rows: list[dict[str, Any]], basis: Basis) -> None:
    buffer, schema = io.BytesIO(), _SCHEMA.with_metadata({"basis": basis.model_dump_json()})
    pq.write_table(pa.Table.from_pylist(rows, schema), buffer, use_dictionary=False)
    store.write(key, buffer.getvalue())


def read_borrowed(store: Store, folder: str) -> dict[str, str]:
    """For each shard's file that a folder of models lacks, the one in another folder that serves for it."""
    try:
        return dict(json.loads(store.read(f"{folder}/{_BORROWED}") or b""))
    except ValueError:
        return {}


def write_borrowed(store: Store, folder: str, keys: dict[str, str]) -> None:
    store.write(f"{folder}/{_BORROWED}", json.dumps(keys).encode())


class Lessons(BaseModel, frozen=True):
    """The response model by mode, the events behind it, and why each odd one was left out."""

    beliefs: dict[str, StoredBelief]
    used: list[dt.date] = []
    odd: dict[dt.date, str] = {}
