"""How wrong a temperature forecast is likely to be, and how that is learnt from past forecasts."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_FEWEST_HOURS = 12
_ABSURD_F = 15.0
"""A day's forecast that is this far off, as a root mean square, was misread and teaches nothing."""
_PRIOR_DAYS = 4
"""The default weighs as much as this many days of past forecasts."""
_USUAL_BIAS_F = 0.7
_DAYS_PER_INDEPENDENT = 1.5
"""A forecast's errors last for a spell of weather, so its days are not quite independent."""
_DAYS_TO_BELIEVE = 7
"""After this many days, the errors' own mean has half its say in how large the bias may be."""
_CYCLE_EVIDENCE = 3.0
"""A daily cycle in the bias is removed once its squared size is this many times what chance gives."""
_PERSISTENCES = np.arange(0, 0.96, 0.05)
_ANGLES = 2 * np.pi * np.outer([1, 2], np.arange(24)) / 24
_CYCLES = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
"""(2, 2, 24) the cosine and the sine of the first two harmonics of the clock."""


@dataclass(frozen=True)
class ForecastError:
    """The error that is left in a station's forecast temperatures once their bias is removed.

    It is an offset of the whole day plus a part that passes within hours. The defaults are those of
    day-ahead forecasts in general, and hold until past forecasts say otherwise.
    """

    days: int = 0
    """The number of days that it was learnt from."""
    rms_f: float = 3.0
    offset_share: float = 0.5
    """The share of the variance that is an offset of the whole day."""
    persistence: float = 0.8
    """The correlation of the passing part from one hour to the next."""
    shared: float = 0.7
    """The correlation of errors between stations."""

    def covariance(self, hours: int) -> Floats:
        """Return the (hours, hours) covariance in °F² of one station's error over consecutive hours."""
        apart = np.abs(np.arange(hours)[:, None] - np.arange(hours))
        passing = (1 - self.offset_share) * self.persistence**apart
        return np.asarray(self.rms_f**2 * (self.offset_share + passing))


def learn_error(errors_f: Floats) -> tuple[Floats, ForecastError]:
    """Return the (stations, 24) bias in °F by clock hour, and the error that is left without it.

    `errors_f` is (stations, days, 24): forecast less observed °F by clock hour, NaN where either is unknown.
    """
    known = np.isfinite(errors_f)
    hours = known.sum(axis=2)
    squares = np.where(known, errors_f**2, 0).sum(axis=2)
    used = (hours >= _FEWEST_HOURS) & (squares < _ABSURD_F**2 * hours)
    if not (days := int(used.any(axis=0).sum())):
        return np.zeros((len(errors_f), 24)), ForecastError()
    errors_f = np.where(known & used[..., None], errors_f, np.nan)
    bias_f = np.array([_bias(own[kept]) for own, kept in zip(errors_f, used, strict=True)])
    return bias_f, _spread(errors_f - bias_f[:, None], days)


def _bias(errors_f: Floats) -> Floats:
    """Return one station's (24,) bias from its (days, 24) errors, shrunk towards zero."""
    if not (days := len(errors_f)):
        return np.zeros(24)
    offsets_f, default = np.nanmean(errors_f, axis=1), ForecastError().covariance(24).mean()
    mean_f = offsets_f.mean()
    scatter = (((offsets_f - mean_f) ** 2).sum() + _PRIOR_DAYS * default) / (days - 1 + _PRIOR_DAYS)
    doubt = _DAYS_PER_INDEPENDENT * scatter / days
    # Most forecasts have little bias, but a station unlike its surroundings can have a large one.
    likely = _USUAL_BIAS_F**2 + max(mean_f**2 - doubt, 0) * days / (days + _DAYS_TO_BELIEVE)
    bias_f = np.full(24, mean_f * likely / (likely + doubt))
    if days >= _DAYS_TO_BELIEVE:
        for cycle in _CYCLES:
            sizes_f = np.nan_to_num(errors_f - offsets_f[:, None]) @ cycle.T / 12
            chance = _DAYS_PER_INDEPENDENT * sizes_f.var(axis=0, ddof=1).sum() / days
            if (size := (sizes_f.mean(axis=0) ** 2).sum()) > _CYCLE_EVIDENCE * chance:
                bias_f += (1 - chance / size) * sizes_f.mean(axis=0) @ cycle
    return bias_f


def _spread(errors_f: Floats, days: int) -> ForecastError:
    """Fit the error's form to (stations, days, 24) errors without their bias, drawn towards the default."""
    default, weight = ForecastError(), days / (days + _PRIOR_DAYS)
    known, errors_f = np.isfinite(errors_f), np.nan_to_num(errors_f)
    lags = np.arange(24)
    products, pairs = (
        np.array([(own[..., lag:] * own[..., : 24 - lag]).sum() for lag in lags]) for own in (errors_f, known)
    )
    by_lag = weight * products / np.maximum(pairs, 1) + (1 - weight) * default.covariance(24)[0]
    # Each persistence gets the share that fits best, and the pair that then fits best is kept.
    passing, left = _PERSISTENCES[:, None] ** lags, by_lag / by_lag[0]
    shares = np.clip(((left - passing) * (1 - passing)) @ pairs / ((1 - passing) ** 2 @ pairs), 0, 1)
    best = ((left - passing - shares[:, None] * (1 - passing)) ** 2 @ pairs).argmin()

    shared = default.shared
    if both := (known.sum(axis=0) * (known.sum(axis=0) - 1)).sum():
        across = ((errors_f.sum(axis=0) ** 2).sum() - (errors_f**2).sum()) / both
        together = weight * across + (1 - weight) * default.shared * default.rms_f**2
        shared = np.clip(together / by_lag[0], 0, 1)
    found = np.sqrt(by_lag[0]), shares[best], _PERSISTENCES[best], shared
    return ForecastError(days, *(round(float(value), 3) for value in found))
