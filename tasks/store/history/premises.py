"""The station and compliance that the premises file last gave each home, kept after the home has left it."""

import io

import pandas as pd

from tasks.store.objects import KNOWN_PREMISES, Store
from tasks.store.parquet import decode_table

REMEMBERED = ["station_id", "compliance"]


def known_premises(store: Store) -> pd.DataFrame | None:
    """Return the last station and compliance of every home that has had a station, or None if not stored."""
    if (data := store.read(KNOWN_PREMISES)) is None:
        return None
    table: pd.DataFrame = decode_table(store, KNOWN_PREMISES, data).to_pandas()
    return table


def remember_premises(store: Store, known: pd.DataFrame) -> None:
    buffer = io.BytesIO()
    known.to_parquet(buffer)
    store.write(KNOWN_PREMISES, buffer.getvalue())
