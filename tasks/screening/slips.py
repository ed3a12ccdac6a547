"""Slips of a unit or multiplier: every reading changes by one factor at once, and the day keeps its shape.

Sizes are in decades, the base-10 logarithm of a reading's size, so that a slip is a step.
"""

import numpy as np

from tasks.screening.series import Floats, Ints, Mask, blocks, mean, runs

# A slip by 10 is one decade. The ordinary change from one day to the next may hide a part of that.
HOME_DECADES = 0.75
# Where many homes change their scale in the same hour, a smaller step is enough.
BATCH_DECADES = 0.42
_NOTHING_KWH = 1e-5
_LEAST_HOURS = 18
_MARGIN_HOURS = 2
_NEAR_HOURS = 7 * 24
# A side that lasts twice as long may be this many decades further from the neighbours and still be trusted.
_DECADES_A_DOUBLING = 0.15
# A home that never uses less than this many kWh in an hour is not merely busy.
_RESTLESS_KWH = 4.0
# An empty home still uses this much.
_STANDBY_KWH = 0.05
_ALIKE, _VERY_ALIKE = 0.35, 0.6


def decades(kwh: Floats) -> Floats:
    """Return the size of each reading in decades, or NaN for a zero."""
    size = np.abs(kwh, dtype=np.float32)
    size[size < _NOTHING_KWH] = np.nan
    return np.log10(size, out=size)


def slipped(size: Floats, usual: Floats, least: float = HOME_DECADES) -> Mask:
    """Return the hours of (n, T) sizes that have slipped by `least` decades or more.

    `usual` (T,) is the neighbours' size. A step that they share is weather, and of a step's two sides the
    one that is shorter and further from them is wrong.
    """
    failed = np.zeros(size.shape, bool)
    for row in _with_steps(size, 0.8 * least):
        read = np.flatnonzero(~np.isnan(size[row]))
        failed[row, read] = _slipped(size[row, read].astype(float), usual[read], read % 24, least)
    return failed


def slipped_at(size: Floats, usual: Floats, edge: int) -> Mask:
    """Return the hours of slips that begin or end at the hour `edge`, at which many homes are known to."""
    failed = np.zeros(size.shape, bool)
    before, after = (mean(own[:, :24], _LEAST_HOURS) for own in (size[:, :edge][:, ::-1], size[:, edge:]))
    for row in np.flatnonzero(np.abs(after - before) > BATCH_DECADES):
        read = np.flatnonzero(~np.isnan(size[row]))
        own, at = size[row, read].astype(float), int(np.searchsorted(read, edge))
        first, stop = _wrong_side(own, usual[read], read % 24, at, BATCH_DECADES)
        if stop - first >= _LEAST_HOURS:
            failed[row, read[max(first - _MARGIN_HOURS, 0) : stop + _MARGIN_HOURS]] = True
    return failed


def _with_steps(size: Floats, least: float) -> Ints:
    """Return the rows whose daily mean ever moves by `least` from one day that was read to the next."""
    quarters = blocks(size, 6)
    if quarters.shape[1] < 8:
        return np.empty(0, int)
    known = quarters == quarters
    sums, counts = (
        each[:, :-3] + each[:, 1:-2] + each[:, 2:-1] + each[:, 3:]
        for each in (
            np.einsum("nqh->nq", np.where(known, quarters, 0)),
            np.einsum("nqh->nq", known.view("i1")),
        )
    )
    latest = np.maximum.accumulate(np.where(counts >= 12, np.arange(counts.shape[1]), 0), axis=1)
    means = np.take_along_axis(sums / np.where(counts >= 12, counts, np.nan), latest, axis=1)
    return np.flatnonzero((np.abs(means[:, 4:] - means[:, :-4]) > least).any(axis=1))


def _slipped(size: Floats, usual: Floats, hour: Ints, least: float) -> Mask:
    failed = np.zeros(len(size), bool)
    own, relative = _steps(size), _steps(size - usual)
    strength = np.where((np.abs(own) > 0.8 * least) & (own * relative > 0), np.abs(relative), 0)
    # A home whose days differ widely anyway needs a larger step.
    needed = max(least, 5 * float(np.median(np.abs(relative))))
    while strength[at := int(strength.argmax())] > needed:
        sides = slice(max(at - 24, 0), at), slice(at, at + 24)
        strength[max(at - 17, 0) : at + 18] = 0
        before, after = (_ranked(size[side]) for side in sides)
        if min(np.sign(own[at]) * (after - before)) > 0.6 * least:
            first, stop = _wrong_side(size, usual, hour, at, least)
            if stop - first >= _LEAST_HOURS:
                failed[max(first - _MARGIN_HOURS, 0) : stop + _MARGIN_HOURS] = True
                strength[max(first - 12, 0) : stop + 12] = 0
    for first, stop in runs(~failed):  # Too little is left at either end to show that the slip was over.
        failed[first:stop] = stop - first < 6 < len(size)
    return failed


def _steps(size: Floats) -> Floats:
    """Return, at each reading, the mean of the day from it on less that of the day before it."""
    totals, at = np.append(0, np.cumsum(size)), np.arange(len(size))
    first, stop = np.maximum(at - 24, 0), np.minimum(at + 24, len(size))
    steps = (totals[stop] - totals[at]) / (stop - at) - (totals[at] - totals[first]) / np.maximum(
        at - first, 1
    )
    return np.where(np.minimum(at - first, stop - at) >= _LEAST_HOURS, steps, 0)


def _wrong_side(size: Floats, usual: Floats, hour: Ints, at: int, least: float) -> tuple[int, int]:
    """Return the start and stop of the slip on one side of the step at `at`, or (0, 0) if it is real."""
    near = slice(max(at - _NEAR_HOURS, 0), at + _NEAR_HOURS)
    level = size - usual - np.nan_to_num(_shape(size[near], hour[near]))[hour]
    levels = level[max(at - 24, 0) : at].mean(), level[at : at + 24].mean()
    like_after = np.clip((level - np.mean(levels)) * np.sign(levels[1] - levels[0]), -0.5, 0.5)
    sides = [
        slice(middle - _reach(votes[:middle][::-1]), middle + _reach(votes[middle:]))
        for middle, votes in ((at - 9, -like_after), (at + 9, like_after))
    ]
    # Homes far smaller than their neighbours are common, and those far larger are not.
    doubt = [
        max(1.5 * (own - 0.2), -own - 0.7, 0) - _DECADES_A_DOUBLING * np.log2(max(side.stop - side.start, 1))
        for own, side in zip(levels, sides, strict=True)
    ]
    too_low = [
        _ranked(size[side])[0] < np.log10(_STANDBY_KWH) for side in (slice(at - 18, at), slice(at, at + 18))
    ]
    wrong = sides[int(np.argmax(doubt + 0.4 * np.array(too_low)))]
    inside = np.zeros(len(size), bool)
    inside[wrong] = True
    these, those = (np.arange(len(size))[near][inside[near] == is_in] for is_in in (True, False))
    clock_hours = min(len(np.unique(hour[side])) for side in (these, those))
    if clock_hours < _LEAST_HOURS:
        return 0, 0
    unheard_of = _ranked(size[these])[2] > max(size[those].max() + 0.3, 1)
    return (wrong.start, wrong.stop) if unheard_of or _is_scaled(size, hour, these, those, least) else (0, 0)


def _is_scaled(size: Floats, hour: Ints, these: Ints, those: Ints, least: float) -> bool:
    """Whether the readings at `these` look like the ones at `those` times a factor.

    An empty home, or a heater that is switched on, changes the shape of the day as well as its size.
    """
    own, other = (_ranked(size[side]) for side in (these, those))
    moves = (own - other) * np.sign(own[1] - other[1])
    if moves.min() < 0.6 * least or moves.mean() < 0.8 * least:
        return False
    shapes = np.nan_to_num([_shape(size[side], hour[side]) for side in (these, those)])
    likeness = 2 * shapes[0] @ shapes[1] / ((shapes**2).sum() + 1e-12)
    as_varied = own[2] - own[0] > max(0.2, 0.6 * (other[2] - other[0])) and abs(moves[1] - 1) < 0.3
    if np.log10(_STANDBY_KWH) < own[0] < other[0]:
        return bool(likeness > _VERY_ALIKE or (as_varied and moves.min() > 0.75))
    return bool(likeness > _ALIKE or as_varied or own[0] > np.maximum(np.log10(_RESTLESS_KWH), other[2]))


def _ranked(size: Floats) -> Floats:
    """Return a low, a middling and a high size."""
    return np.sort(size)[[int(share * len(size)) for share in (0.15, 0.5, 0.85)]]


def _reach(votes: Floats) -> int:
    """Return how many of the first `votes` are mostly for, looking no further than half a day against."""
    totals = np.append(0, np.cumsum(votes))
    lost = np.maximum.accumulate(totals) - totals > 5
    return int(totals[: lost.argmax() if lost.any() else None].argmax())


def _shape(size: Floats, hour: Ints) -> Floats:
    """Return the (24,) mean size at each hour of the day, about its own mean."""
    counts = np.bincount(hour, minlength=24)
    by_hour = np.bincount(hour, size, 24) / np.where(counts, counts, np.nan)
    return np.asarray(by_hour - mean(by_hour))
