"""A weather source on disk: one Parquet file of station_id, timestamp and temp_f.

It may also have ghi_w_m2, wind_m_s, and from_open_meteo, which marks data that must be shown with its
source.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from tasks.days import HOUR, Span, instant
from tasks.store.history.sources import Contents, Stretch, extent

_MARGIN = 6 * HOUR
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
_FORECAST = _SCHEMA.append(pa.field("issued", pa.timestamp("us", "UTC")))


def write_temperatures(
    readings: pd.DataFrame, warnings: tuple[str, ...], folder: Path, *, issued: bool = False
) -> Contents:
    """Write a source's readings. Their times of issue are kept only with `issued`."""
    readings.drop(columns=[] if issued else "issued", errors="ignore").to_parquet(
        folder / READINGS, index=False
    )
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


def join_forecasts(tables: Sequence[pa.Table], span: Span, *, whole_issues: bool) -> pd.DataFrame:
    """Join the forecasts' readings in and just around `span`. Column `file` indexes `tables`.

    With `whole_issues`, it has all the readings of each issue that has any in `span`, and no others.
    """
    parts, margin = [_FORECAST.empty_table()], 0 if whole_issues else _MARGIN
    start, end = np.array([span.start - margin, span.end + margin], "datetime64[s]")
    for position, table in enumerate(tables):
        times = table["timestamp"].to_numpy()
        wanted = (times >= start) & (times < end)
        if whole_issues:
            issues = table["issued"].to_numpy().view(np.int64)
            wanted = np.isin(issues, issues[wanted])
        table = table.filter(wanted)
        table = table.append_column("file", pa.repeat(position, len(table)))
        parts.append(table.select(_FORECAST.names).cast(_FORECAST))
    readings: pd.DataFrame = pa.concat_tables(parts).to_pandas(use_threads=False)
    return readings
