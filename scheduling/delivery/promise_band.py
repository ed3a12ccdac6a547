"""The band around a promise. It is set by uncertainty in what homes share: their parameters and weather."""

from dataclasses import replace

import numpy as np

from scheduling.delivery.building import deliver_under
from scheduling.delivery.dynamics import Dynamics, ResponseModel
from scheduling.delivery.homes import Homes
from scheduling.forecast_error import ForecastError
from scheduling.problem import Floats
from scheduling.threads import over_each

DRAWS = 200
SAMPLE_HOMES = 600
BAND = (0.1, 0.9)
# The model's structural error in one hour, as a share of that hour's reduction. Calibration cannot remove it.
HOURLY_MODEL_SD = 0.07
# The standard deviation of a participating home's reduction, as a share of its expected reduction.
OWN_RELATIVE_SD = 0.6
_LARGEST_HOME_KW_PER_F = 0.5


def own_relative_sd(homes: Homes) -> Floats:
    """Return (N,) `OWN_RELATIVE_SD` for each premise, which is less for one that is a block of many homes."""
    size = np.maximum(*(mode.size for mode in homes.modes))
    return np.asarray(OWN_RELATIVE_SD / np.sqrt(np.maximum(size / _LARGEST_HOME_KW_PER_F, 1)))


def relative_variance(homes: Homes, model: ResponseModel) -> Floats:
    """Return (N,) the variance of each home's reduction divided by its squared mean."""
    taking_part = homes.compliance / (1 + max(belief.dynamics.offline for belief in model))
    of_one_home = (1 + OWN_RELATIVE_SD**2) / np.maximum(taking_part, 1e-9) - 1
    return of_one_home * (own_relative_sd(homes) / OWN_RELATIVE_SD) ** 2


def sample_asked(homes: Homes, offset_f: Floats, count: int) -> tuple[Homes, Floats, float]:
    """Return a sample of at most `count` asked homes, their offsets, and how many homes each stands for."""
    asked = np.flatnonzero(offset_f.any(axis=1))
    rows = np.sort(np.random.default_rng(0).permutation(asked)[:count])
    return homes.take(rows), offset_f[rows], len(asked) / max(len(rows), 1)


def possible_deliveries(
    homes: Homes,
    offset_f: Floats,
    model: ResponseModel,
    expected_kwh: Floats,
    variance: Floats,
    threads: int | None = None,
    forecast_error: ForecastError | None = None,
) -> Floats:
    """Return (DRAWS, horizon) equally likely reductions of the fleet, in kWh.

    `variance` (horizon,) is the variance of the fleet's reduction with homes taken as independent.
    """
    sample, sample_f, weight = sample_asked(homes, offset_f, SAMPLE_HOMES)
    drawn = [list(by_mode) for by_mode in zip(*(belief.draws(DRAWS) for belief in model), strict=True)]
    stations, station = np.unique(
        np.zeros(len(sample)) if sample.station is None else sample.station, return_inverse=True
    )
    errors_f = _temperature_errors(forecast_error, len(stations), homes.hours) if forecast_error else None

    def total(by_mode: list[Dynamics], draw: int | None = None) -> Floats:
        real = sample
        if errors_f is not None and draw is not None:
            real = replace(sample, modes=tuple(mode.warmer(errors_f[draw, station]) for mode in sample.modes))
        return np.asarray(deliver_under(real, sample_f, by_mode, 1).saved_kwh.sum(axis=0, dtype=np.float64))

    usual = total([belief.dynamics for belief in model])
    totals = over_each(lambda draw: total(drawn[draw], draw), range(DRAWS), threads)
    own = np.random.default_rng(0).standard_normal((DRAWS // 2, len(variance))) * np.hypot(
        np.sqrt(variance), HOURLY_MODEL_SD * expected_kwh
    )
    possible: Floats = expected_kwh + weight * (np.array(totals) - usual) + np.vstack([own, -own])
    return possible


def band_of(possible_kwh: Floats, expected_kwh: Floats) -> tuple[Floats, Floats]:
    """Return the (horizon,) ends of the 80% band of these draws. It always holds the expected reduction."""
    low, high = np.quantile(possible_kwh, BAND, axis=0)
    return np.minimum(low, expected_kwh), np.maximum(high, expected_kwh)


def _temperature_errors(error: ForecastError, stations: int, hours: int) -> Floats:
    """Return (DRAWS, stations, hours) draws of how much warmer it is than forecast, in antithetic pairs."""
    normal = np.random.default_rng(1).standard_normal((DRAWS // 2, 1 + stations, hours))
    mixed = np.sqrt(error.shared) * normal[:, :1] + np.sqrt(1 - error.shared) * normal[:, 1:]
    errors_f = mixed @ np.linalg.cholesky(error.covariance(hours) + 1e-9 * np.eye(hours)).T
    return np.vstack([errors_f, -errors_f])
