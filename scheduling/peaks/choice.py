"""Today's chance of being a billed peak, the hours to call, and whether a call is worth making now."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from scheduling.peaks.draws import PeriodDraws, highest
from scheduling.peaks.errors import Floats
from scheduling.peaks.keeping import CALL_COST, kept_values

# Platt scaling, fitted to the monthly peaks of the systems that docs/performance/peaks.md names.
_ODDS_FACTOR, _ODDS_POWER = 0.7, 0.82
_SOFTNESS = 0.005
TOO_SMALL = 0.001
"""A shed below this share of the load is taken not to move the peak."""
SIZES = tuple(0.75**step for step in range(13))
"""The shares of its shed that a large fleet may be asked to hold."""


@dataclass(frozen=True)
class Shed:
    """A fleet that holds `kw` through a window, and the load that it adds around it, as shares of `kw`.

    `snapback` has the hours after the window, and `before` those that lead up to it. The default is about
    that of a flat plan whose setbacks may end after the window.
    """

    kw: float
    snapback: tuple[float, ...] = (0.4, 0.4, 0.3, 0.25, 0.15)
    before: tuple[float, ...] = ()

    def by_hour(self, first: int, stop: int) -> Floats:
        """Return the (24,) reduction in kW for a window from the clock hour `first` up to `stop`."""
        shares = np.concatenate([np.negative(self.before), np.ones(stop - first), np.negative(self.snapback)])
        return np.asarray(self.kw * np.pad(shares, (24, 24))[24 + len(self.before) - first :][:24])


@dataclass(frozen=True, eq=False)
class PeakOutlook:
    """What a call from the clock hour `first` up to `stop` is worth today, in billed peaks.

    chance: that today is a billed peak.
    value: the chance that the call lowers a billed peak, weighed by how much of its shed then counts.
    kept: what the first, second and each further call is worth in the days left. It is left empty on a day
        that is not worth even a spare call.
    kw: what to hold, if that is less than the fleet can, since more would make a peak of the snapback.
    """

    chance: float
    first: int
    stop: int
    value: float
    kept: Floats
    kw: float | None = None

    def needed(self, calls_left: int) -> float:
        """Return the value above which a call is better made today than kept."""
        if calls_left < 1:
            return np.inf
        return CALL_COST + float(self.kept[calls_left - 1 : calls_left].sum())

    def calls(self, calls_left: int) -> bool:
        return self.value > self.needed(calls_left)


def window_starts(hours: int, allowed_hours: Collection[int]) -> list[int]:
    """Return the clock hours at which a window of `hours` allowed hours can start."""
    return [first for first in range(25 - hours) if set(range(first, first + hours)) <= set(allowed_hours)]


def peak_outlook(
    draws: PeriodDraws, hours: int = 4, allowed_hours: Collection[int] = range(24), shed: Shed | None = None
) -> PeakOutlook:
    """Choose today's window of `hours` hours, and value a call in it. Without `shed`, the fleet is small."""
    if not (starts := window_starts(hours, allowed_hours)):
        raise ValueError(f"allowed_hours has no {hours} hours in a row.")
    peak_kw = draws.today_kw.max(axis=1)
    billed = peak_kw > _bar(draws, 0)
    # Hours that come close to a version's highest share its vote, which centres the window on the peak.
    votes = np.exp((draws.today_kw / peak_kw[:, None] - 1) / _SOFTNESS)
    votes = (billed + 0.1 * billed.mean() + 1e-3) @ (votes / votes.sum(axis=1, keepdims=True))
    held = np.convolve(votes, np.ones(hours), "valid")[starts]
    first, kw = starts[int(held.argmax())], None
    hour = draws.today_kw.argmax(axis=1)
    value = float((billed & (hour >= first) & (hour < first + hours)).mean())
    if shed is not None and shed.kw > TOO_SMALL * peak_kw.mean():
        likely = [start for start, own in zip(starts, held, strict=True) if own >= 0.3 * held.max()]
        first, kw, value = _move_the_peak(draws, likely, hours, shed)
    chance = _calibrated(drawn := float(billed.mean()))
    value = min(value * (chance / drawn if drawn else 1), 1)
    kept = kept_values(draws) if value > CALL_COST else np.zeros(0)
    return PeakOutlook(chance, first, first + hours, value, kept, kw)


def _calibrated(share: float) -> float:
    """Return the chance of what happens in a `share` of the draws, which leave out the model's own error."""
    odds = _ODDS_FACTOR * share**_ODDS_POWER
    return float(odds / (odds + (1 - share) ** _ODDS_POWER))


def _bar(draws: PeriodDraws, later_cut_kw: float) -> Floats:
    """Return the (draws,) peak that today must beat, if each later day is cut by `later_cut_kw`."""
    return highest(np.hstack([draws.earlier_kw, draws.later_kw - later_cut_kw]), draws.count)[:, -1]


def _move_the_peak(
    draws: PeriodDraws, starts: list[int], hours: int, shed: Shed
) -> tuple[int, float | None, float]:
    """Return the start, the kW and the value of the call that lowers the bill most, with its snapback."""
    today_kw = np.ascontiguousarray(draws.today_kw.T)
    peak_kw = today_kw.max(axis=0)
    options = [(first, size) for size in SIZES for first in starts]
    after_kw = np.array(
        [
            (today_kw - size * shed.by_hour(first, first + hours)[:, None]).max(axis=0)
            for first, size in options
        ]
    )
    cut_kw = peak_kw - after_kw
    best_cut_kw = cut_kw[cut_kw.mean(axis=1).argmax()]
    # Later days can be called too, so today must come down to where they will be.
    bar_kw = _bar(draws, max(float(best_cut_kw.mean()), 0))
    saved_kw = (np.maximum(peak_kw, bar_kw) - np.maximum(after_kw, bar_kw)).mean(axis=1)
    best = int((saved_kw + 1e-3 * cut_kw.mean(axis=1)).argmax())
    first, size = options[best]
    # A flat peak cannot be cut by the whole shed, so a call is valued against what can be cut.
    full_kw = max(float(np.quantile(best_cut_kw, 0.75)), 0.1 * shed.kw)
    return first, size * shed.kw if size < 1 else None, float(saved_kw[best] / full_kw)
