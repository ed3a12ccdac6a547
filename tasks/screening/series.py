"""Helpers for hourly series with NaN in their gaps. Time is the last axis."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Mask = NDArray[np.bool_]
Ints = NDArray[np.integer[Any]]


def runs(flags: Mask, least: int = 1) -> list[list[int]]:
    """Return the start and stop of each run of at least `least` true values in a (T,) mask."""
    padded = np.concatenate([[False], flags, [False]])
    edges = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)
    found: list[list[int]] = edges[edges[:, 1] - edges[:, 0] >= least].tolist()
    return found


def rows_with_run(flags: Mask, least: int) -> Ints:
    """Return the rows of an (n, T) mask that have `least` true values in a row."""
    covered = 1
    while covered < least:
        step = min(covered, least - covered)
        flags, covered = flags[:, step:] & flags[:, :-step], covered + step
    return np.flatnonzero(flags.any(axis=1))


def beside_zero(values: Floats) -> Mask:
    """Return which of the (n, T) values come just before or after a zero."""
    none = np.pad(values == 0, [(0, 0), (1, 1)])
    return np.asarray(none[:, :-2] | none[:, 2:])


def blocks(values: Floats, hours: int = 24) -> Floats:
    """Return (..., blocks, hours) from (..., T), with NaN after the end."""
    if lacking := -values.shape[-1] % hours:
        values = np.concatenate([values, np.full((*values.shape[:-1], lacking), np.nan, values.dtype)], -1)
    return values.reshape(*values.shape[:-1], values.shape[-1] // hours, hours)


def quantile(values: Floats, share: float) -> Floats:
    """Return the known value nearest to a quantile, or NaN where there is none."""
    place = np.rint(share * np.maximum((values == values).sum(axis=-1, keepdims=True) - 1, 0)).astype(int)
    return np.take_along_axis(np.sort(values), place, -1)[..., 0]


def mean(values: Floats, least: int = 1) -> Floats:
    """Return the mean of the known values, or NaN where they are fewer than `least`."""
    known = values == values
    count = known.sum(axis=-1)
    return np.asarray(np.where(known, values, 0).sum(axis=-1) / np.where(count >= least, count, np.nan))


def bridged(values: NDArray[np.float64], doubtful: Mask, longest: int) -> NDArray[np.float64]:
    """Return (T,) values without the `doubtful` ones, with lines across gaps of up to `longest` hours."""
    kept = np.where(doubtful, np.nan, values)
    for first, stop in runs(np.isnan(kept)):
        if first > 0 and stop < len(kept) and stop - first <= longest and doubtful[first:stop].any():
            kept[first - 1 : stop + 1] = np.linspace(kept[first - 1], kept[stop], stop - first + 2)
    return kept
