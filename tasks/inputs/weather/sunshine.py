"""Sunshine on an hourly grid."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import HOUR, Span
from tasks.readers.weather.temperatures import epoch_seconds

# Gaps this long are interpolated, which suits a three-hourly forecast. Longer ones would flatten the noon
# peak.
_BRIDGED_HOURS = 3


def hourly_sunshine(readings: pd.DataFrame, span: Span) -> dict[str, NDArray[np.float64]]:
    """Return the (hours,) mean sunshine in W/m² for each station that has any in `span`.

    If several readings have the same station and time, the last one counts.
    """
    latest = readings.dropna(subset="ghi_w_m2").drop_duplicates(["station_id", "timestamp"], keep="last")
    hourly = {
        str(station): _hour_means(epoch_seconds(own["timestamp"]), own["ghi_w_m2"].to_numpy(float), span)
        for station, own in latest.sort_values("timestamp").groupby("station_id")
    }
    return {station: means for station, means in hourly.items() if not np.isnan(means).all()}


def _hour_means(starts: NDArray[np.int64], ghi_w_m2: NDArray[np.float64], span: Span) -> NDArray[np.float64]:
    """Return the (hours,) mean W/m², with NaN for an hour that is less than half covered by readings.

    A reading holds until the next one, for an hour at most.
    """
    gaps = np.diff(starts)
    bridged = (gaps > HOUR) & (gaps <= _BRIDGED_HOURS * HOUR)
    between = [starts[:-1][bridged & (gaps > n * HOUR)] + n * HOUR for n in range(1, _BRIDGED_HOURS)]
    filled = np.unique(np.concatenate([starts, *between]))
    values = np.interp(filled, starts, ghi_w_m2)
    # Cut the time at every edge of a reading or of an hour, so that each piece has one value and one hour.
    edges = np.unique(np.concatenate([filled, filled + HOUR, span.start + HOUR * np.arange(span.hours + 1)]))
    edges = edges[(edges >= span.start) & (edges <= span.end)]
    reading = np.searchsorted(filled, edges[:-1], "right") - 1
    share = np.diff(edges) / HOUR * ((reading >= 0) & (edges[:-1] < filled[reading] + HOUR))
    hour = (edges[:-1] - span.start) // HOUR
    covered = np.bincount(hour, share, span.hours)
    return np.bincount(hour, share * values[reading], span.hours) / np.where(covered >= 0.5, covered, np.nan)
