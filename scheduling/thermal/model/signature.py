"""A home's energy signature: daily load against degrees beyond its balance points.

Hourly temperature is confounded with the time of day, and daily means remove that. So the signature tests
whether a home responds to the weather at all, and how precisely its history determines the slope.
"""

from dataclasses import dataclass

import numpy as np

from scheduling.thermal.conditions import Conditions, Floats
from scheduling.thermal.days import by_day

_HEATING_BALANCES_F = np.arange(45.0, 69.0, 3.0)
_COOLING_BALANCES_F = np.arange(57.0, 81.0, 3.0)
_HOURS_IN_A_DAY_READ = 8
_DAYS_BEYOND_BALANCE = 5
_DETECTION_SDS = 1.7
_DAY_TO_DAY_LIKENESS = 0.45


@dataclass(frozen=True)
class Arm:
    """The cooling or the heating side of a signature."""

    balance_f: float
    """The balance point in °F; NaN if this side has no significant slope."""
    slope: float
    """Standardised load per °F beyond the balance point."""
    relative_sd: float
    """The slope's standard error, as a share of it."""

    @property
    def detected(self) -> bool:
        return self.slope > 0


_NONE = Arm(balance_f=np.nan, slope=0.0, relative_sd=0.0)


def fit_signature(load: Floats, weight: Floats, conditions: Conditions) -> tuple[Arm, Arm]:
    """Return the cooling and the heating arm, fitted on (T,) standardised loads and their weights.

    In gaps the weight is zero and the load is the hourly model's. Dropping those hours would flatten the
    slope when the afternoons of the hottest days are missing.
    """
    full = (by_day(weight) > 0).sum(axis=1) >= _HOURS_IN_A_DAY_READ
    if full.sum() < 2 * _DAYS_BEYOND_BALANCE:
        return _NONE, _NONE

    def daily(hourly: Floats) -> Floats:
        return np.asarray(by_day(hourly)[full].mean(axis=1))

    felt_f = daily(conditions.felt_f)
    series = np.vstack(
        [
            np.ones(felt_f.size),
            daily(np.where(conditions.weekday >= 5, 1.0, 0.0)),
            daily(load),
            _degrees(felt_f - _COOLING_BALANCES_F[:, None]),
            _degrees(_HEATING_BALANCES_F[:, None] - felt_f),
        ]
    )
    series[1:] -= series[1:].mean(axis=1, keepdims=True)
    # Habits last for days, so daily errors are autocorrelated. Subtracting part of the day before whitens
    # them. If they were independent already, the plain regression fits better and is kept.
    whitened = series.copy()
    whitened[:, 1:] -= _DAY_TO_DAY_LIKENESS * series[:, :-1]
    trust = np.sqrt(by_day(weight)[full].mean(axis=1))
    return min(_best_balances(series * trust), _best_balances(whitened * trust), key=lambda fit: fit[0])[1:]


def _degrees(beyond_f: Floats) -> Floats:
    """Return (balances, days) degrees beyond each balance point, or zeros if too few days pass it."""
    enough = (beyond_f > 0).sum(axis=1, keepdims=True) >= _DAYS_BEYOND_BALANCE
    return np.asarray(enough * np.maximum(beyond_f, 0))


def _best_balances(series: Floats) -> tuple[float, Arm, Arm]:
    """Fit every pair of balance points by least squares; return the best's residual variance and arms."""
    for _ in ("constant", "weekend"):
        nuisance, series = series[0], series[1:]
        series = series - np.outer((series * nuisance).sum(axis=1) / ((nuisance**2).sum() + 1e-9), nuisance)
    load, (cooling, heating) = series[0], np.split(series[1:], [_COOLING_BALANCES_F.size])

    # Cooling balances run down the rows and heating balances across. The 1 keeps an empty arm solvable.
    cc, hh = (cooling**2).sum(axis=1)[:, None] + 1, (heating**2).sum(axis=1) + 1
    ch = (cooling[:, None] * heating).sum(axis=2)
    cy, hy = (cooling * load).sum(axis=1)[:, None], (heating * load).sum(axis=1)
    determinant = cc * hh - ch**2
    cool, heat = (hh * cy - ch * hy) / determinant, (cc * hy - ch * cy) / determinant
    both = (cool > 0) & (heat > 0) & (_COOLING_BALANCES_F[:, None] >= _HEATING_BALANCES_F)
    cooling_is_better = cy * np.abs(cy) / cc >= hy * np.abs(hy) / hh
    cool = np.where(both, cool, cooling_is_better * np.maximum(cy, 0) / cc)
    heat = np.where(both, heat, ~cooling_is_better * np.maximum(hy, 0) / hh)
    explained = cool * cy + heat * hy
    c, h = np.unravel_index(explained.argmax(), explained.shape)

    noise = max((load**2).sum() - explained[c, h], 0) / (load.size - 4)
    overlap = both[c, h] * ch[c, h] ** 2
    return (
        noise,
        _arm(float(_COOLING_BALANCES_F[c]), cool[c, h], np.sqrt(noise / (cc[c, 0] - overlap / hh[h]))),
        _arm(float(_HEATING_BALANCES_F[h]), heat[c, h], np.sqrt(noise / (hh[h] - overlap / cc[c, 0]))),
    )


def _arm(balance_f: float, slope: float, slope_sd: float) -> Arm:
    if slope <= _DETECTION_SDS * slope_sd:
        return _NONE
    return Arm(balance_f, float(slope), float(slope_sd / slope))
