"""A weather source on disk: one Parquet file of station_id, timestamp and temp_f.

It may also have ghi_w_m2, and from_open_meteo, which marks data that must be shown with its source.
"""

import io
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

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


def read_temperatures(staged: "Staging", stretch: Stretch) -> pd.DataFrame:
    """The readings of a weather source that lie within the stretch."""
    frame = pd.read_parquet(io.BytesIO(staged.read(stretch.source, READINGS)))
    frame = frame.assign(**{name: value for name, value in _OPTIONAL.items() if name not in frame})
    return frame[frame["timestamp"].between(instant(stretch.span.start), instant(stretch.span.end), "left")]
