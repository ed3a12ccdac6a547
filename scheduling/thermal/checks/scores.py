"""How well forecasts of load matched what the meters then read."""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Floats

BAND_SHARE = 0.8
BAND_SDS = 1.2816
"""The 80% band is the mean plus and minus this many standard deviations."""


@dataclass(frozen=True)
class Score:
    """Forecast errors as shares of the mean absolute load, which is the mean load unless homes export."""

    home_cv_rmse: float
    """The median over homes."""
    fleet_cv_rmse: float
    bias: float
    """Positive when the forecast is too high."""
    home_coverage: float | None
    """The share of all home-hours inside their 80% band; None without a variance."""
    fleet_coverage: float | None
    homes: int
    hours: int


def score(
    actual: Floats, predicted: Floats, variance: Floats | None = None, fleet_variance: Floats | None = None
) -> Score:
    """Score (n, H) forecasts over the home-hours that have both a reading and a forecast.

    `fleet_variance`, (H,), is the variance of the total of all homes forecast. In an hour when some of them
    lack a reading, the band narrows in proportion.
    """
    both = np.isfinite(actual) & np.isfinite(predicted)
    if not both.any():
        raise ValueError("no hour has both a reading and a forecast")
    read = np.where(both, actual, 0)
    error = np.where(both, predicted, 0) - read
    counts, sizes = both.sum(axis=1), np.abs(read).sum(axis=1)
    homes, hours = sizes > 0, both.any(axis=0)
    home_cv = np.sqrt((error[homes] ** 2).sum(axis=1) * counts[homes]) / sizes[homes]
    fleet_error, fleet_size = error.sum(axis=0)[hours], np.abs(read.sum(axis=0)[hours]).mean()

    home_coverage = fleet_coverage = None
    if variance is not None:
        home_coverage = _coverage(error[both], variance[both])
    if fleet_variance is not None:
        share_read = both.sum(axis=0)[hours] / np.isfinite(predicted).sum(axis=0)[hours]
        fleet_coverage = _coverage(fleet_error, fleet_variance[hours] * share_read**2)
    return Score(
        home_cv_rmse=float(np.median(home_cv)),
        fleet_cv_rmse=float(np.sqrt((fleet_error**2).mean()) / fleet_size),
        bias=float(fleet_error.mean() / fleet_size),
        home_coverage=home_coverage,
        fleet_coverage=fleet_coverage,
        homes=int(homes.sum()),
        hours=int(hours.sum()),
    )


def band_scale(error: Floats, variance: Floats) -> Floats:
    """Return each row's factor on the standard deviations that makes the band hold 80% of its errors.

    Errors that are NaN do not count.
    """
    rank = (BAND_SHARE * (~np.isnan(error)).sum(axis=-1, keepdims=True)).astype(np.int64)
    return np.take_along_axis(np.sort(np.abs(error) / np.sqrt(variance)), rank, -1)[..., 0] / BAND_SDS


def _coverage(error: Floats, variance: Floats) -> float:
    return float((np.abs(error) <= BAND_SDS * np.sqrt(variance)).mean())
