"""A weather source on disk: one Parquet file of station_id, timestamp and temp_f.

It may also have ghi_w_m2, and from_open_meteo, which marks data that must be shown with its source.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tasks.days import instant
from tasks.store.history.sources import Contents, Stretch, extent

if TYPE_CHECKING:
    from tasks.store.history.log import Staging

READINGS = "readings.parquet"
_OPTIONAL = {"ghi_w_m2": np.nan, "from_open_meteo": False}


def write_temperatures(readings: pd.DataFrame, warnings: tuple[str, ...], folder: Path) -> Contents:
    readings.drop(columns="issued", errors="ignore").to_parquet(folder / READINGS, index=False)
    readings = readings.dropna(subset="temp_f")
    seconds = ((readings["timestamp"] - instant(0)) // pd.Timedelta(seconds=1)).groupby(
        readings["station_id"]
    )
    span, bulk = extent(seconds.min(), seconds.max() + 1)
    return Contents(span=span, bulk=bulk, readings=len(readings), warnings=warnings)


def read_temperatures(staged: "Staging", stretches: Sequence[Stretch]) -> list[pd.DataFrame]:
    """The readings that lie within each stretch of weather."""
    frames = []
    for stretch, data in zip(
        stretches, staged.read([own.source for own in stretches], READINGS), strict=True
    ):
        table = pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        for name in _OPTIONAL.keys() - set(table.column_names):
            table = table.append_column(name, pa.repeat(_OPTIONAL[name], len(table)))
        times = table["timestamp"].to_numpy()
        start, end = np.array([stretch.span.start, stretch.span.end], "datetime64[s]")
        frames.append(table.filter((times >= start) & (times < end)).to_pandas(use_threads=False))
    return frames
