"""Infer the length of each reading's interval from the spacing of the stamps around it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# This many equal gaps in a row cannot be a few corrections that happen to be evenly spaced.
_CONVINCING_GAPS = 11
_COARSE_GAPS = 5
_NONE = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Steps:
    """Inferred steps, with shape (readings,). `minutes` exceeds 60 for a series coarser than hourly."""

    minutes: NDArray[np.int16]
    evidence: NDArray[np.int8]  # GUESSED, LIKELY or KNOWN


GUESSED, LIKELY, KNOWN = 0, 1, 2


def infer_steps(series: NDArray[np.int32], minute: NDArray[np.int32], by_ends: bool = False) -> Steps:
    """Infer the step at each reading. `series` is ascending; the stamps may be in any order, and repeat."""
    if by_ends:  # An end stamp's interval is the gap before it, so infer with time reversed.
        steps = infer_steps(-series[::-1], -minute[::-1])
        return Steps(steps.minutes[::-1].copy(), steps.evidence[::-1].copy())
    gaps = np.diff(minute, append=minute[-1])
    last = np.append(np.flatnonzero(series[1:] != series[:-1]), len(series) - 1)
    gaps[last] = 1
    if gaps.min() <= 0:
        keys = (series.astype(np.int64) << 32) + (minute - minute.min())
        pairs, inverse = np.unique(keys, return_inverse=True)
        steps = infer_steps((pairs >> 32).astype(np.int32), (pairs & 0xFFFFFFFF).astype(np.int32))
        return Steps(steps.minutes[inverse], steps.evidence[inverse])
    # From here on, work on stretches of equal gaps. Each series ends with a stretch of its own, of gap 0.
    gaps[last] = 0
    changes = gaps[1:] != gaps[:-1]
    changes[last[:-1]] = True
    starts = np.append(0, np.flatnonzero(changes) + 1)
    gap, length = gaps[starts], np.diff(starts, append=len(gaps))
    opens = np.append(True, gap[:-1] == 0)
    firsts, owner = np.flatnonzero(opens), np.cumsum(opens) - 1

    def least(values: NDArray[np.int32], among: NDArray[np.bool_]) -> NDArray[np.int32]:
        return np.asarray(np.minimum.reduceat(np.where(among, values, _NONE), firsts)[owner])

    def anywhere(flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        return np.asarray(np.logical_or.reduceat(flags, firsts)[owner])

    steady = (length >= 2) & (gap <= 60)
    at_edge = opens | np.append(gap[1:] == 0, True)
    # A short, coarser stretch between finer ones is more likely missing readings than a new meter.
    steady &= (gap == least(gap, steady)) | (length >= _CONVINCING_GAPS) | (at_edge & (length >= 3))
    minutes = _spread(gap, steady, owner)
    known = anywhere(steady & (length >= _CONVINCING_GAPS))
    fitting = np.gcd(np.gcd.reduceat(gap, firsts), 60)[owner]
    # With few stamps or many gaps, take the longest step that fits them all and divides an hour.
    doubtful = ~known & ((minutes == _NONE) | anywhere(gap % minutes != 0))
    minutes = np.where(doubtful, fitting, minutes)
    closest = least(gap, gap > 0)
    coarse = (closest > 60) & anywhere((gap == closest) & (length >= _COARSE_GAPS))
    minutes = np.where(coarse, np.minimum(closest, 2**15 - 1), minutes)
    evidence = np.where(known | coarse, KNOWN, np.where(anywhere(steady), LIKELY, GUESSED))
    return Steps(np.repeat(minutes.astype(np.int16), length), np.repeat(evidence.astype(np.int8), length))


def _spread(gap: NDArray[np.int32], steady: NDArray[np.bool_], owner: NDArray[np.int64]) -> NDArray[np.int32]:
    """Return each stretch's step in minutes: its own if steady, else the finer of its steady neighbours'.

    Too fine a step only loses an hour; too coarse a step would take 15 minutes' energy for an hour's.
    """
    place = np.arange(len(gap))
    before = np.maximum.accumulate(np.where(steady, place, 0))
    after = np.minimum.accumulate(np.where(steady, place, len(gap) - 1)[::-1])[::-1]
    earlier, later = (np.where(steady[at] & (owner[at] == owner), gap[at], _NONE) for at in (before, after))
    closes_stretch = (place == before + 1) & (gap >= earlier)
    return np.where(closes_stretch, earlier, np.minimum(earlier, later))
