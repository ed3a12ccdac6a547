"""Daily series, used to detect lasting changes. Days are blocks of 24 hours, counted back from the end."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from scheduling.thermal.conditions import Bools, Conditions, Floats

_Scalar = TypeVar("_Scalar", bound=np.generic)
_FEWEST_DAYS_BEFORE = 10


def all_day_zero() -> Floats:
    """Return a (24,) profile of zeros, one for each clock hour."""
    return np.zeros(24)


def by_day(hourly: NDArray[_Scalar]) -> NDArray[_Scalar]:
    """Return a (T // 24, 24) view of a (T,) series, without its first T % 24 hours."""
    return hourly[hourly.size % 24 :].reshape(-1, 24)


def degree_days(conditions: Conditions, hours: int) -> Floats:
    """Return (4, days) degree-days in the first `hours`: above 65 and 75 °F, then below 60 and 40 °F."""
    felt_f = by_day(conditions.felt_f[:hours])
    return np.asarray(np.maximum([felt_f - 65, felt_f - 75, 60 - felt_f, 40 - felt_f], 0).mean(axis=2))


@dataclass(frozen=True)
class Step:
    day: int
    """The index of the first day after the step."""
    size: float
    sds: float
    """The size in standard errors."""


def best_step(series: Floats, controls: Floats, scale: Floats, read: Bools) -> Step:
    """Return the upward step that best explains a (days,) series, given (k, days) control variables.

    The step adds `size * scale` from its day on. Only the days marked in `read` count.
    """
    rest, onward = np.where(read, series, 0), read * scale
    spread = _from_each_day(onward**2)
    basis: list[Floats] = []
    for control in (read * 1.0, *(read * controls)):
        for earlier in basis:
            control = control - earlier * (earlier * control).sum()
        if (length := np.sqrt((control**2).sum())) > 1e-6:
            basis.append(unit := control / length)
            rest = rest - unit * (unit * rest).sum()
            spread -= _from_each_day(unit * onward) ** 2
    possible = (np.cumsum(read) > _FEWEST_DAYS_BEFORE) & read & (spread > 1e-6)
    spread = np.where(possible, spread, np.inf)
    explained = _from_each_day(rest * onward) / np.sqrt(spread)
    day = int(explained.argmax())
    noise = max((rest**2).sum() - explained[day] ** 2, 1e-12) / max(int(read.sum()) - len(basis) - 1, 1)
    return Step(day, float(explained[day] / np.sqrt(spread[day])), float(explained[day] / np.sqrt(noise)))


def _from_each_day(values: Floats) -> Floats:
    """Return the (days,) sums from each day to the last."""
    return np.cumsum(values[::-1])[::-1]
