"""A weather source on disk: one Parquet file of station_id, timestamp and temp_f.

It may also have ghi_w_m2, wind_m_s, and from_open_meteo, which marks data that must be shown with its
source.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.days import instant
from tasks.store.history.sources import Contents, Stretch, extent

READINGS = "readings.parquet"
_OPTIONAL = {"ghi_w_m2": np.nan, "wind_m_s": np.nan, "from_open_meteo": False}
_SCHEMA = pa.schema(
    {
        "station_id": pa.string(),
        "timestamp": pa.timestamp("us", "UTC"),
        "temp_f": pa.float64(),
        "ghi_w_m2": pa.float64(),
        "wind_m_s": pa.float64(),
        "from_open_meteo": pa.bool_(),
        "file": pa.int64(),
    }
)


def write_temperatures(readings: pd.DataFrame, warnings: tuple[str, ...], folder: Path) -> Contents:
    readings.drop(columns="issued", errors="ignore").to_parquet(folder / READINGS, index=False)
    readings = readings.dropna(subset="temp_f")
    seconds = ((readings["timestamp"] - instant(0)) // pd.Timedelta(seconds=1)).groupby(
        readings["station_id"]
    )
    span, bulk = extent(seconds.min(), seconds.max() + 1)
    return Contents(span=span, bulk=bulk, readings=len(readings), warnings=warnings)


def join_temperatures(stretches: Sequence[Stretch], tables: Sequence[pa.Table]) -> pd.DataFrame:
    """Join the readings within each stretch, from its source's table. Column `file` indexes `stretches`."""
    parts = [_SCHEMA.empty_table()]
    for position, (stretch, table) in enumerate(zip(stretches, tables, strict=True)):
        for name, default in (_OPTIONAL | {"file": position}).items():
            if name not in table.column_names:
                table = table.append_column(name, pa.repeat(default, len(table)))
        times = table["timestamp"].to_numpy()
        start, end = np.array([stretch.span.start, stretch.span.end], "datetime64[s]")
        parts.append(table.select(_SCHEMA.names).filter((times >= start) & (times < end)).cast(_SCHEMA))
    readings: pd.DataFrame = pa.concat_tables(parts).to_pandas(use_threads=False)
    return readings
