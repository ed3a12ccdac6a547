"""The cache of models: a Parquet file for each shard, and the calibration on past events."""

import datetime as dt
import io
import json
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel, Field, ValidationError

from tasks.errors import DamagedError, RunError
from tasks.store.damage import decoding
from tasks.store.objects import Store
from tasks.store.parquet import read_table
from tasks.store.runs import StoredPosterior

# A premise has either its model's vector or the reason why it has none. `doubts` has three numbers for each
# run of hours that screening left out: the check's code, and the start and end in epoch seconds.
_SCHEMA = pa.schema(
    {
        "premise_id": pa.string(),
        "inputs": pa.string(),
        "reason": pa.string(),
        "model": pa.list_(pa.float64()),
        "doubts": pa.list_(pa.int64()),
    }
)


_BORROWED = "borrowed.json"


class Basis(BaseModel, frozen=True):
    """Fingerprints of the inputs to a shard's models.

    `fleet` covers the whole fleet's readings and `own` this shard's, each with one per block of the year.
    """

    setting: str  # covers every input but the readings
    fleet: list[str]
    own: list[str]


def earlier_models(store: Store, key: str) -> dict[str, dict[str, Any]]:
    """A shard's rows by the fingerprint of their inputs, or none if its file is lost or damaged."""
    try:
        return {row["inputs"]: row for row in read_table(store, key).to_pylist()}
    except DamagedError:
        return {}


def read_basis(store: Store, key: str) -> Basis | None:
    """A shard's basis, without its models. A file of an earlier release, or a damaged one, has none."""
    try:
        with store.open(key) as stream, decoding(store.url, key):
            return Basis.model_validate_json((pq.read_schema(stream).metadata or {})[b"basis"])
    except RunError:
        return None


def write_models(store: Store, key: str, rows: list[dict[str, Any]], basis: Basis) -> None:
    buffer, schema = io.BytesIO(), _SCHEMA.with_metadata({"basis": basis.model_dump_json()})
    pq.write_table(pa.Table.from_pylist(rows, schema), buffer, use_dictionary=False)
    store.write(key, buffer.getvalue())


def read_borrowed(store: Store, folder: str) -> dict[str, str]:
    """Return, for each shard file that `folder` lacks, the key of the file it borrows from another folder."""
    try:
        return dict(json.loads(store.read(f"{folder}/{_BORROWED}") or b""))
    except ValueError:
        return {}


def write_borrowed(store: Store, folder: str, keys: dict[str, str]) -> None:
    store.write(f"{folder}/{_BORROWED}", json.dumps(keys).encode())


def _no_habits() -> pd.DataFrame:
    columns = ["reach", "impatience", "dead", "asked", "offline", "last_heard"]
    return pd.DataFrame(index=pd.Index([], dtype=str, name="premise_id"), columns=columns, dtype=float)


class Calibration(BaseModel, frozen=True, arbitrary_types_allowed=True):
    """The response model's posterior for each mode, the events used, and why each outlier was left out.

    `habits` has a row for each home that has been asked, and is stored as a table of its own. Any other home
    has the usual reach and impatience.
    """

    posteriors: dict[str, StoredPosterior]
    used: list[dt.date] = []
    odd: dict[dt.date, str] = {}
    made_from: dict[str, str] = {}
    usual_reach: float = 1.0
    usual_impatience: float = 1.0
    habits: pd.DataFrame = Field(default_factory=_no_habits, exclude=True, repr=False)


def read_calibration(store: Store, stem: str) -> Calibration | None:
    """Return the calibration cached under `stem`, or None if either of its files is missing or damaged."""
    try:
        calibration = Calibration.model_validate_json(store.read(f"{stem}.json") or b"")
    except ValidationError:
        return None
    habits = read_cached(store, f"{stem}.parquet")
    return None if habits is None else calibration.model_copy(update={"habits": habits})


def write_calibration(store: Store, stem: str, calibration: Calibration) -> None:
    store.write(f"{stem}.parquet", calibration.habits.to_parquet())
    store.write(f"{stem}.json", calibration.model_dump_json().encode())


def read_cached(store: Store, key: str) -> pd.DataFrame | None:
    """Return a table that can be made again, or None if it is missing or damaged."""
    try:
        table: pd.DataFrame = read_table(store, key).to_pandas()
    except DamagedError:
        return None
    return table
