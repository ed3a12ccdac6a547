"""Faults that many meters have at the same moment, because one file or one batch of meters went wrong.

Homes differ, so what they share exactly is surer evidence than anything in one home's readings.
"""

import math
from dataclasses import dataclass

import numpy as np

from tasks.screening.repeats import patched
from tasks.screening.series import Floats, Mask, beside_zero, blocks, mean, quantile
from tasks.screening.slips import BATCH_DECADES, slipped_at

_FEWEST_ALIKE, _BATCH_SHARE = 4, 0.08
_BY_CHANCE = 1e-7
# A value can be this many times commoner in one hour than in all of them, as at night or in a setback.
_CROWDING = 10
_SMALLEST_FILL_KWH = 0.5
# A factor of two is 0.3 decades.
_FEED_DECADES = 0.22
_USUAL_HOURS = 21 * 24


@dataclass(frozen=True, eq=False)
class Batches:
    """What many homes have in common in each hour. The arrays are (hours,).

    fills: a value that too many of them read, or NaN.
    edges: whether many changed their scale at the start of the hour.
    copies: whether many read just what an estimate from earlier days would be.
    """

    fills: Floats
    edges: Mask
    copies: Mask

    @classmethod
    def among(cls, kwh: Floats, size: Floats, usual: Floats) -> "Batches":
        """Return those of (homes, hours) readings, given their sizes and the typical home's (hours,) size."""
        many = max(_FEWEST_ALIKE, _BATCH_SHARE * len(kwh))
        return cls(_fill_values(kwh), _edges(size, usual, many), patched(kwh).sum(axis=0) >= many)

    @classmethod
    def none(cls, hours: int) -> "Batches":
        return cls(np.full(hours, np.nan), np.zeros(hours, bool), np.zeros(hours, bool))

    def after(self, hours: int) -> "Batches":
        """Return these, following so many hours without any."""
        return Batches(*map(np.append, vars(self.none(hours)).values(), vars(self).values()))


def _fill_values(kwh: Floats) -> Floats:
    kwh = np.where((kwh == 0) & beside_zero(kwh), np.nan, kwh)  # Zeros that last are an outage.
    fills, ranked, read = np.full(kwh.shape[1], np.nan), np.sort(kwh.T), kwh == kwh
    highs = ranked[:, _FEWEST_ALIKE - 1 :]
    tied = (highs == ranked[:, : highs.shape[1]]) & ((highs <= 0) | (highs >= _SMALLEST_FILL_KWH))
    hours = np.flatnonzero(tied.any(axis=1))
    # Coarse meters often read alike.
    if not 0 < len(hours) < 0.2 * read.any(axis=0).sum():
        return fills
    others, readings = np.sort(np.delete(ranked, hours, axis=0), axis=None), read.sum()
    for hour in hours:
        own = ranked[hour]
        values, ties = np.unique(highs[hour, tied[hour]], return_counts=True)
        value = values[ties.argmax()]
        alike, near = int((own == value).sum()), (np.abs(own - value) <= 0.05 * abs(value)).sum()
        elsewhere = np.searchsorted(others, value, "right") - np.searchsorted(others, value)
        expected = _CROWDING * read[:, hour].sum() * (elsewhere + 1) / readings
        if near < 2 * alike and alike * math.log(expected) - math.lgamma(alike + 1) < math.log(_BY_CHANCE):
            fills[hour] = value
    return fills


def _edges(size: Floats, usual: Floats, many: float) -> Mask:
    """Return the hours at which `many` homes jump as they did not the day before, and stay on a new scale."""
    steps, edges = np.diff(size, prepend=np.float32(np.nan)), np.zeros(size.shape[1], bool)
    for signed in (steps, -steps):
        sudden = np.minimum(signed[:, 24:], signed[:, 24:] - signed[:, :-24]) > BATCH_DECADES
        for hour in 24 + np.flatnonzero(sudden.sum(axis=0) >= many):
            own = size[sudden[:, hour - 24]]
            step = mean(own[:, hour : hour + 24], 18) - mean(own[:, hour - 24 : hour], 18)
            if (np.abs(step) > BATCH_DECADES).sum() >= many:
                edges[hour] |= slipped_at(size, usual, int(hour)).any(axis=1).sum() >= many
    return edges


def sudden_factor(size: Floats, midnight: Mask) -> Mask:
    """Return the hours in which the (homes, hours) sizes are on a scale that they all took at a `midnight`.

    That is how rows sent twice, or kW taken for kWh, look. Weather takes hours to double a fleet's use, and
    an event lasts for only a part of a day.
    """
    jumps = _unusual(_middle(np.diff(size, prepend=np.float32(np.nan)).T))
    least = np.fmax(_FEED_DECADES, 8 * quantile(np.abs(jumps), 0.5))
    steps = [
        int(hour)
        for hour in 24 + np.flatnonzero(((np.abs(jumps) > 0.6 * least) & midnight)[24:])
        if _is_scaled(size, int(hour), jumps[hour])
    ]
    failed, stop = np.zeros(len(jumps), bool), 0
    for first in steps:
        back = first + 24 * int(np.append(_since(size, first) / jumps[first] < 0.4, True).argmax())
        # Files hold whole days, so a jump back at the same hour of the day ends the slip.
        ends = np.arange(first + 24, min(back + 24, len(jumps)), 24)
        ends = ends[jumps[ends] / jumps[first] < -0.6]
        if first > stop and np.abs(jumps[[first, *ends[:1]]]).max() > least:
            stop = min([back, *ends])
            # Of two scales that each last to an end of the history, the one with fewer hours is doubted.
            failed[slice(0, first) if stop >= len(jumps) > 2 * first else slice(first, stop)] = True
    return failed


def _middle(values: Floats) -> Floats:
    """Return the mean of the middle half of each row's known values, or NaN where those are few."""
    ranked, count = np.sort(values), (values == values).sum(axis=1, keepdims=True)
    inside = np.abs(np.arange(values.shape[1]) + 0.5 - count / 2) <= count / 4
    return mean(np.where(inside, ranked, np.nan), _FEWEST_ALIKE)


def _is_scaled(size: Floats, first: int, jump: float) -> bool:
    """Whether the day from `first` is `jump` above the day before in most homes and hours, and is unusual."""
    day, weeks = size[:, first : first + 24], size[:, max(first - _USUAL_HOURS, first % 24) : first]
    rises = (day - weeks[:, -24:][:, : day.shape[1]]) / jump
    # An event's setback can undo the factor in one quarter of the day.
    all_day = (np.abs(quantile(mean(blocks(rises, 6), 3).T, 0.5) - 1) < 0.4).sum() >= 3
    # The end of a heat wave, or of a slip that began unseen, is a return to the usual.
    over_usual = (day - quantile(blocks(weeks).swapaxes(1, 2), 0.5)[:, : day.shape[1]]) / jump
    return bool(
        all_day and quantile(quantile(rises, 0.5), 0.1) > 0.4 and quantile(over_usual.ravel(), 0.5) > 0.5
    )


def _since(size: Floats, first: int) -> Floats:
    """Return the median home's rise over the day before `first`, on each later day."""
    later = size[:, first:]
    rises = later - size[:, first - 24 + np.arange(later.shape[1]) % 24]
    return quantile(mean(blocks(rises), 12).T, 0.5)


def _unusual(steps: Floats) -> Floats:
    """Return each (hours,) step less the usual one at that hour of the day, in the two weeks around it."""
    days = np.pad(blocks(steps), [(7, 7), (0, 0)], constant_values=np.nan)
    usual = quantile(np.lib.stride_tricks.sliding_window_view(days, 15, axis=0), 0.5)
    return np.asarray(steps - usual.ravel()[: len(steps)])
