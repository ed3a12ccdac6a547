"""Checks of each meter against its own past. Each takes (n, T) kWh and returns a mask of those that fail.

None knows who was asked. Their limits leave room for a setback, its snapback, heating strips and a new car.
"""

import numpy as np

from tasks.screening.series import Floats, Ints, Mask, blocks, mean, quantile, rows_with_run, runs

# A charger, or a heat pump's strips, can add this much to a home's usual peak, and new panels take this off.
_MORE_KW, _LESS_KW = 21.0, 12.0
# Panels that are there already give only this much more on a fine day.
_SUNNIER_KW = 4.0
# A home's record is its third highest day's peak. Over two weeks, that has caught its big loads at once.
_OVER_RECORD_KW, _RECORD_DAYS = 14.0, 14
_TIMES_PEAK = 2.5
_COUNTING_HOURS = 20
_DEAD_HOURS = 24
_NIGHT = (23, 0, 1, 2, 3)
_EXPORT_KWH = 0.02
# Registers of Wh that hold all nines or all ones. Larger ones are spikes, and smaller ones are often true.
_FULL_KWH = (8.191, 9.999, 9.9999, 16.383, 32.767, 32.768)


def impossible(kwh: Floats, most_kw: float) -> Mask:
    """More than a home's supply can carry, either way. A day that is often so fails as a whole."""
    failed = np.abs(kwh) > most_kw
    for row in np.flatnonzero(failed.any(axis=1)):
        own = np.abs(kwh[row])
        # The rest of such a day is in the wrong unit too, unless it is as small as a home's use.
        common = np.convolve(failed[row], np.ones(25))[12:-12] >= 6
        failed[row] |= common & (own > most_kw / 10)
        # So is the rest of a meter whose ordinary hours are within sight of the limit.
        failed[row] |= quantile(own, 0.5) > most_kw / 10 and failed[row].sum() > 0.02 * (own == own).sum()
    return failed


def full_register(kwh: Floats) -> Mask:
    """A value that stands for an overflow or a missing reading, in a home that seldom uses as much."""
    failed = np.abs(kwh) > 8
    failed[failed] = np.isin(np.abs(kwh[failed]).round(4), _FULL_KWH)
    for row in np.flatnonzero(failed.any(axis=1)):
        size = np.abs(kwh[row])
        failed[row] &= size > 1.2 * quantile(np.where(failed[row], np.nan, size), 0.99)
    return failed


def daily_total(kwh: Floats) -> Mask:
    """Days whose whole use is booked to one hour, with zeros in the others."""
    failed, none = np.zeros(kwh.shape, bool), kwh == 0
    for row in rows_with_run(none, 22):
        for first, stop in runs(none[row], 22):
            beside = np.append(kwh[row, max(first - 1, 0) : first], kwh[row, stop : stop + 1])
            if stop - first <= 24 and (beside > 6 * np.fmin(quantile(kwh[row, ~none[row]], 0.5), 1)).any():
                failed[row, max(first - 1, 0) : stop + 1] = True
    return failed


def spike(kwh: Floats) -> Mask:
    """Far above the home's usual daily peak or its record, or far below its usual daily low."""
    failed = np.zeros(kwh.shape, bool)
    rows = np.flatnonzero(((kwh > _OVER_RECORD_KW) | (kwh < -_SUNNIER_KW)).any(axis=1))
    own = kwh[rows]
    days = np.sort(blocks(own)), np.sort(blocks(-own))
    # The second highest hour is taken, so that a code that comes every day does not pass for the peak.
    export, peak = (np.fmax(quantile(-each[..., 1], 0.8), 0) for each in days)
    highs = days[1][..., 0]
    record = -np.sort(highs)[:, 2] if highs.shape[1] > 2 else peak
    record = np.where(np.isfinite(highs).sum(axis=1) >= _RECORD_DAYS, record, np.nan)
    most = np.fmin(
        np.maximum(_TIMES_PEAK * peak, peak + _MORE_KW),
        np.maximum(_TIMES_PEAK * record, record + _OVER_RECORD_KW),
    )
    room = np.maximum(np.where(export > 1, _SUNNIER_KW, _LESS_KW), peak / 2)
    high = own > most[:, None]
    for row in np.flatnonzero(high.any(axis=1)):
        # Hours that adjoin a spike, and are themselves beyond the record, belong to it.
        for first, stop in runs(own[row] > 1.3 * np.fmax(record[row], peak[row])):
            high[row, first:stop] |= high[row, first:stop].any()
    failed[rows] = high | (-own > np.maximum(_TIMES_PEAK * export, export + room)[:, None])
    return failed


def running_total(kwh: Floats) -> Mask:
    """A register that counts up, and starts again each day or month."""
    failed, steps = np.zeros(kwh.shape, bool), np.diff(kwh)
    live = np.abs(kwh) > 0
    live[:, 2:] |= live[:, :-2].copy()  # A short gap does not end a run.
    counting = rows_with_run(~(steps < 0) & live[:, 1:], _COUNTING_HOURS - 2)
    for row in np.union1d(counting, np.flatnonzero((steps < -8).sum(axis=1) > 2)):
        read = np.flatnonzero(~np.isnan(kwh[row]))
        if len(read) > _COUNTING_HOURS:
            failed[row, read] = _counts_up(kwh[row, read]) | _restarts_daily(kwh[row])[read]
    return failed


def _counts_up(kwh: Floats) -> Mask:
    failed, steps = np.zeros(len(kwh), bool), np.diff(kwh)
    for first, stop in runs(steps >= 0, _COUNTING_HOURS):
        grows = kwh[stop] > max(4 * kwh[first], 2) or stop - first >= 48
        failed[first : stop + 1] = grows and (steps[first:stop] > 0).mean() > 0.6
    for first, stop in runs(~failed) if failed.any() else ():
        # A part of a day, beside whole ones, counts up too.
        failed[first:stop] = stop - first < 24 and (steps[first : stop - 1] >= 0).all()
    return failed


def _restarts_daily(kwh: Floats) -> Mask:
    """A net register also runs backwards in the sun, so it shows only by a fall that dwarfs its steps."""
    failed, steps = np.zeros(len(kwh), bool), np.diff(kwh)
    for at in np.flatnonzero((steps[24:] < -8) & (steps[:-24] < -8)):
        if -max(steps[at], steps[at + 24]) > 3 * np.fmax.reduce(np.abs(steps[at + 1 : at + 24])):
            failed[max(at - 23, 0) : at + 25 if at + 49 < len(kwh) else None] = True
    return failed


def reversed_sign(kwh: Floats, clock_hour: Ints) -> Mask:
    """Export that no panels explain: at night, on the days between such nights, or in a home without any."""
    failed, night = np.zeros(kwh.shape, bool), np.isin(clock_hour, _NIGHT)
    exports = kwh < -_EXPORT_KWH
    for row in np.flatnonzero(exports.any(axis=1)):
        own, out = kwh[row], exports[row]
        if (out & night).any():
            nights = np.flatnonzero(night & (np.abs(own) > _EXPORT_KWH))
            for first, stop in runs(out[nights], 3):
                start, end = (
                    nights[first] if first else 0,
                    nights[stop - 1] if stop < len(nights) else len(own),
                )
                failed[row, start : end + 1] = True
            for first, stop in runs(own < 0):
                failed[row, first:stop] |= (out[first:stop] & night[first:stop]).any()
        hours = np.flatnonzero(out & ~failed[row])
        rare = len(hours) <= 24 and len(set((hours // 24).tolist())) <= 2 and np.isfinite(own).sum() > 7 * 24
        if len(hours) and (rare or np.ptp(own[hours]) == 0):
            failed[row, hours] = own[hours] <= -0.5
    return failed


def catch_up(kwh: Floats, gap: Mask) -> Mask:
    """The first reading after a `gap`, if it holds the gap's energy as well as its own."""
    row, hour = np.nonzero(gap[:, :-1] & ~gap[:, 1:])
    failed, hour = np.zeros(kwh.shape, bool), hour + 1
    rows, which = np.unique(row, return_inverse=True)
    last_read = np.maximum.accumulate(np.where(gap[rows], -1, np.arange(kwh.shape[1])), axis=1)[
        which, hour - 1
    ]

    def around(offsets: Ints) -> Floats:
        hours = hour[:, None] + offsets
        return np.where(
            (hours >= 0) & (hours < kwh.shape[1]), kwh[row[:, None], hours % kwh.shape[1]], np.nan
        )

    week = around(-24 * np.arange(1, 8))
    usual = np.fmax.reduce([quantile(week, 0.8), kwh[row, last_read], around(np.array([1]))[:, 0]])
    lost = np.minimum(hour - 1 - last_read, 24) * np.fmin(mean(week), mean(around(np.arange(-48, 0))))
    failed[row, hour] = (last_read >= 0) & (
        kwh[row, hour] > np.fmax(1.6 * usual, usual + np.fmax(0.5 * lost, 1))
    )
    return failed


def zero(kwh: Floats, midnight: Mask) -> Mask:
    """Zeros in place of missing values: for one hour amid ordinary use, or for whole days from `midnight`."""
    failed, none = np.zeros(kwh.shape, bool), kwh == 0
    for row in np.flatnonzero(none.any(axis=1)):
        own = kwh[row]
        for first, stop in runs(none[row], _DEAD_HOURS - 1):
            failed[row, first:stop] = first > 0 and midnight[first] and (stop == len(own) or midnight[stop])
        # Panels, or a coarse meter, make a true zero common.
        if ((own < 0.05) & (own != 0)).sum() < 0.005 * (read := np.isfinite(own).sum()):
            beside = np.pad(own, 1, constant_values=np.nan)
            lone = none[row] & (
                np.minimum(np.nan_to_num(beside[:-2], nan=1), np.nan_to_num(beside[2:], nan=1)) > 0.1
            )
            failed[row] |= lone & (lone.sum() < 0.05 * read)
    return failed


def dead(kwh: Floats) -> Mask:
    """Exactly nothing for a day or more. A shorter run is an outage, and true."""
    failed, none = np.zeros(kwh.shape, bool), kwh == 0
    for row in rows_with_run(none, _DEAD_HOURS):
        for first, stop in runs(none[row], _DEAD_HOURS):
            failed[row, first:stop] = True
    return failed
