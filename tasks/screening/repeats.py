"""Values too regular to have been measured. Each check takes (n, T) series and returns a mask like them."""

from collections.abc import Iterator

import numpy as np

from tasks.screening.series import Floats, Mask, blocks, quantile, rows_with_run, runs

_BY_CHANCE, _BUSY_BY_CHANCE = 1e-7, 1e-5
_PATCH_HOURS, _PATCHED_SHARE = 4, 0.1
_ROUNDING_KWH, _VARIED_KWH = 0.0006, 0.1
_LINE_HOURS = 7
_BLOCK_HOURS = 6
_BLOCK_WEIGHTS = np.sqrt([2, 3, 5, 7, 11, 13])


def stuck(values: Floats, *, least: int, most: int, coarse: int = 0, quiet: float = 0.0) -> Mask:
    """One value, repeated for longer than the series' own resolution explains.

    Under `least` hours always pass, and `most` never do, or `coarse` in a series that often repeats itself.
    A value smaller than `quiet` passes up to that limit. If there is a `quiet`, values above the median fail
    sooner: a home at rest can repeat itself, as in a setback, but a busy one hardly does.
    """
    same, failed = values[:, 1:] == values[:, :-1], np.zeros(values.shape, bool)
    for row in rows_with_run(same, least - 1):
        long = runs(same[row], least - 1)
        repeats = same[row].sum() - sum(stop - first for first, stop in long if stop - first >= most - 1)
        chance = min((repeats + 1) / (np.isfinite(values[row]).sum() + 1), 0.99)
        for first, stop in long:
            # The run under judgement is no evidence that repeats are common.
            others, size = chance * (1 - (stop - first) / (repeats + 1)), abs(values[row, first])
            unlikely = max(others, 0.01) ** (stop - first) < _BY_CHANCE and size >= quiet
            if 0 < quiet <= size and others ** (stop - first) < _BUSY_BY_CHANCE:
                unlikely |= size > quantile(values[row], 0.5)
            failed[row, first : stop + 1] |= unlikely or stop - first + 1 >= max(
                most, coarse * (others > 0.3)
            )
    return failed


def interpolated(kwh: Floats) -> Mask:
    """A straight, sloping line in a series that is otherwise rough, as a filled gap leaves."""
    steps, failed = np.diff(kwh), np.zeros(kwh.shape, bool)
    bends = np.abs(np.diff(steps))
    straight = (bends < 0.0021) & (np.abs(steps[:, 1:]) > 0.005)
    for row in rows_with_run(straight, _LINE_HOURS - 2):
        # A coarse meter often climbs by equal steps.
        if quantile(bends[row], 0.5) > 0.05 and (steps[row] == 0).mean() < 0.1:
            for first, stop in runs(straight[row], _LINE_HOURS - 2):
                failed[row, first + 1 : stop + 1] = True
    return failed


def patched(kwh: Floats) -> Mask:
    """A few hours that equal a common estimate from earlier days, in a meter whose hours seldom do."""
    failed, most = np.zeros(kwh.shape, bool), _PATCHED_SHARE * (kwh == kwh).sum(axis=1)
    for estimate in _estimates(kwh.astype(np.float32)):
        first_hour = kwh.shape[1] - estimate.shape[1]
        own = kwh[:, first_hour:]
        same = np.abs(own - estimate) < _ROUNDING_KWH
        for row in rows_with_run(same, _PATCH_HOURS):
            for first, stop in runs(same[row], _PATCH_HOURS) if same[row].sum() < most[row] else ():
                varied = np.ptp(own[row, first:stop]) > _VARIED_KWH
                failed[row, first_hour + first : first_hour + stop] |= varied
    return failed


def _estimates(kwh: Floats) -> Iterator[Floats]:
    """Yield the last hours' means over the same hour of the one to seven days, or four weeks, before them."""
    for lag, most in ((24, 7), (7 * 24, 4)):
        total = np.zeros_like(kwh)
        for count in range(1, min(most, (kwh.shape[1] - 1) // lag) + 1):
            total = total[:, lag:] + kwh[:, : -count * lag]
            yield total / count


def copied(values: Floats, *, least: int) -> Mask:
    """At least `least` varied hours that equal those of an earlier day. The earlier day passes."""
    failed = np.zeros(values.shape, bool)
    days = blocks(values)
    parts = days.reshape(*days.shape[:2], 24 // _BLOCK_HOURS, _BLOCK_HOURS)
    varied = (parts[..., 0] != parts[..., 2]) | (parts[..., 1] != parts[..., 4])
    # Equal quarters of days have equal sums, which sorting brings together.
    sums = np.where(varied, np.einsum("ndqh,h->ndq", parts, _BLOCK_WEIGHTS), np.nan).swapaxes(1, 2)
    for row in np.flatnonzero((np.diff(np.sort(sums)) == 0).any(axis=(1, 2))):
        own, order = values[row], np.argsort(sums[row], kind="stable")
        twins = np.diff(np.take_along_axis(sums[row], order, -1)) == 0
        for lag in 24 * np.unique(np.diff(order)[twins]):
            found = runs(same := own[lag:] == own[:-lag], least)
            inside = sum(stop - first for first, stop in found)
            # A coarse meter in a home of regular habits often reads what it did on another day.
            chance = (same.sum() - inside) / max(np.isfinite(own[lag:]).sum() - inside, 24)
            for first, stop in found:
                varies = len(set(own[first:stop].tolist())) >= least / 2
                failed[row, first + lag : stop + lag] |= varies and chance ** (stop - first) < _BY_CHANCE
    return failed
