"""Screening of hourly temperatures, observed or forecast. Heat waves, fronts and thunderstorms pass."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import Span
from tasks.screening import repeats
from tasks.screening.doubts import Overruled, doubts_table, joined, mark
from tasks.screening.series import Floats, Ints, Mask, blocks, bridged, mean, quantile, runs
from tasks.settings.screening import Check

BRIDGED_HOURS = 6
# A front or a storm can bring a jump like the first of these in an hour, but it does not jump back.
_JUMP_F, _BRIEF_JUMP_F, _IMPOSSIBLE_JUMP_F = 22.0, 14.0, 36.0
_BRIEF_HOURS, _EXCURSION_HOURS = 3, 72
_STEEP_F = 8.0
_HOTTEST_F = 120.0
_MONTH_HOURS = 28 * 24
_APART_F = 10.0
_GENTLE_F, _STILL_HOURS = 3.7, 18
_SEAM_F = 6.0
_CYCLE_DAYS, _SAME_CYCLE = 14, 0.9


def screen_temperatures(
    stations: Mapping[str, NDArray[np.float64]],
    span: Span,
    overruled: Overruled,
    forecast_from: int | None = None,
) -> tuple[dict[str, NDArray[np.float64]], pd.DataFrame]:
    """Return each station's (hours of `span`) °F without the doubtful ones, and a table of those.

    Short gaps are interpolated, as they are in a file. Hours from `forecast_from` on are a forecast.
    """
    names = sorted(stations)
    given = np.array([stations[name] for name in names]).reshape(len(names), span.hours)
    flags, observed = np.zeros(given.shape, np.uint8), Span(span.start, forecast_from or span.end).hours
    first = int((given == given).any(axis=0).argmax()) // 24 * 24
    temp_f, own = given[:, first:].copy(), flags[:, first:]
    ahead = max(observed - first, 0)
    mark(own, Check.ZERO, _each(zero, temp_f), temp_f)
    mark(own, Check.STUCK, _each(stuck, temp_f), temp_f)
    mark(own, Check.SLIP, _each(wrong_scale, temp_f), temp_f)
    mark(own, Check.CLOCK, _each(shifted_days, temp_f), temp_f)
    mark(own, Check.SPIKE, _each(spike, temp_f), temp_f)
    copies = repeats.copied(temp_f, least=20)
    # Tomorrow may be forecast to be like today, and a made-up climate may repeat itself throughout.
    copies[:, ahead:] = copies[copies.sum(axis=1) > np.isfinite(temp_f).sum(axis=1) / 2] = False
    mark(own, Check.COPIED, copies, temp_f)
    mark(own, Check.CLOCK, _each(partial(clock_shift, forecast_from=ahead), temp_f), temp_f)
    mark(own, Check.NEIGHBOURS, unlike_neighbours(temp_f), temp_f)
    overruled.applied(flags, names, span)
    kept = {
        name: bridged(given[row], flags[row] > 0, BRIDGED_HOURS) if flags[row].any() else stations[name]
        for row, name in enumerate(names)
    }
    parts = (
        doubts_table("weather", names, flags[:, :observed], span.start),
        doubts_table("forecast", names, flags[:, observed:], forecast_from or span.end),
    )
    return {name: kept[name] for name in stations}, joined(parts)


def _each(check: Callable[[Floats], Mask], temp_f: Floats) -> Mask:
    return np.array([check(station) for station in temp_f], bool).reshape(temp_f.shape)


def zero(temp_f: Floats) -> Mask:
    """Exactly 0 °F or 0 °C, far from the temperatures on either side of it."""
    failed, read = np.zeros(len(temp_f), bool), np.flatnonzero(~np.isnan(temp_f))
    known_f = temp_f[read]
    for zero_f in (0, 32):
        for first, stop in runs(known_f == zero_f):
            beside_f = np.append(known_f[max(first - 1, 0) : first], known_f[stop : stop + 1])
            if len(beside_f) and np.abs(beside_f - zero_f).min() > 9:
                # Hours between coarser readings were interpolated towards the zero.
                while first > 1 and abs(known_f[first - 1] - known_f[first - 2]) > 9:
                    first -= 1
                while stop < len(read) - 1 and abs(known_f[stop] - known_f[stop + 1]) > 9:
                    stop += 1
                failed[read[first:stop]] = True
    return failed


def stuck(temp_f: Floats) -> Mask:
    """One value for many hours, or for a few with a jump at either end. A still, overcast night passes."""
    failed: Mask = repeats.stuck(temp_f[None], least=8, most=23)[0]
    padded_f = np.pad(temp_f, 2, constant_values=np.nan)
    for first, last in runs(temp_f[1:] == temp_f[:-1], 4):
        beside_f = np.abs(padded_f[[first, first + 1, last + 3, last + 4]] - temp_f[first])
        if beside_f.max() < _GENTLE_F and last - first < _STILL_HOURS:
            failed[first : last + 1] = False
        elif np.fmax(*beside_f[1:3]) > 1.25 * _STEEP_F:
            failed[first : last + 1] = True
    return failed


def _jumps(known_f: Floats) -> list[tuple[int, int]]:
    """Return the positions before and after each steep change, which interpolation may have spread out."""
    steps = np.diff(known_f)
    edges = sorted(edge for steep in (steps > _STEEP_F, steps < -_STEEP_F) for edge in runs(steep))
    return [(first, stop) for first, stop in edges if abs(known_f[stop] - known_f[first]) >= _BRIEF_JUMP_F]


def wrong_scale(temp_f: Floats) -> Mask:
    """Degrees Celsius among Fahrenheit, or the reverse: a jump that converting one side of it would undo."""
    failed, read = np.zeros(len(temp_f), bool), np.flatnonzero(~np.isnan(temp_f))
    known_f, edges = temp_f[read], []
    for before, after in _jumps(known_f):
        # Whole days are compared as well, since the change of one hour may be a storm's.
        sides = [known_f[max(before - 23, 0) : before + 1], known_f[after : after + 24]]
        ends = [known_f[before], known_f[after]]
        if is_rise := ends[1] > ends[0]:
            sides, ends = sides[::-1], ends[::-1]
        if read[after] - read[before] <= BRIDGED_HOURS:
            fits = abs(ends[1] * 1.8 + 32 - ends[0]) < min(15, (ends[0] - ends[1]) / 2.5)
            fits &= ends[0] - ends[1] > _IMPOSSIBLE_JUMP_F or (after - before == 1 and ends[0] - ends[1] > 18)
        else:
            month_f = known_f[after:][:_MONTH_HOURS] if is_rise else known_f[:after][-_MONTH_HOURS:]
            fits = abs(sides[1].mean() * 1.8 + 32 - sides[0].mean()) < 18
            fits &= np.median(sides[1]) < np.quantile(month_f, 0.03) - 12 or sides[0].max() > _HOTTEST_F
        if fits:
            edges.append((before, after, is_rise))
    if not edges:
        return failed
    low, ramps = np.full(len(read), edges[0][2]), np.zeros(len(read), bool)
    for before, after, is_rise in edges:
        low[after:], ramps[before + 1 : after] = not is_rise, True
    converted_twice = known_f[~low].max() > _HOTTEST_F or (4 * (~low).sum() < low.sum() and low[0])
    wrong = ~low if converted_twice else low
    # A warm wind can make such a jump in winter, but then converting does not bring the weeks together.
    near = np.abs(np.arange(len(read))[:, None] - [edge[0] for edge in edges]).min(axis=1) < _MONTH_HOURS / 2
    doubted_f, usual_f = np.median(known_f[wrong & near]), np.median(known_f[~wrong & near])
    converted_f = (doubted_f - 32) / 1.8 if converted_twice else doubted_f * 1.8 + 32
    failed[read] = (wrong | ramps) & (abs(converted_f - usual_f) < abs(doubted_f - usual_f))
    return failed


def spike(temp_f: Floats) -> Mask:
    """A jump that is undone by another within three days, or that no weather makes."""
    failed, read = np.zeros(len(temp_f), bool), np.flatnonzero(~np.isnan(temp_f))
    known_f = temp_f[read]
    jumps = [(a, b) for a, b in _jumps(known_f) if read[b] - read[a] <= BRIDGED_HOURS + b - a]

    def sheer_f(before: int, after: int) -> float:
        """A clear morning warms steeply for hours, so a jump that is spread out counts for less."""
        return float(abs(known_f[after] - known_f[before]) - _STEEP_F * (after - before - 1))

    for n, (before, after) in enumerate(jumps):
        if failed[read[before]] or sheer_f(before, after) < 0.8 * _BRIEF_JUMP_F:
            continue
        for leaves, back in jumps[n + 1 : n + 30]:
            hours, sizes_f = read[back] - read[before] - 1, (sheer_f(before, after), sheer_f(leaves, back))
            least_f = _BRIEF_JUMP_F if hours <= _BRIEF_HOURS else _JUMP_F if hours <= _EXCURSION_HOURS else 30
            undone = (known_f[leaves] - known_f[back]) / (known_f[after] - known_f[before]) > 0.6
            if undone and min(sizes_f) >= 0.8 * least_f and max(sizes_f) >= least_f:
                failed[read[before + 1 : back]] = True
                break
        else:
            if sheer_f(before, after) > _IMPOSSIBLE_JUMP_F:
                back_again = np.append(np.abs(known_f[after:] - known_f[before]) <= 12, True)
                at_start = after < min(24, len(read) - after)
                failed[read[:after] if at_start else read[before + 1 : after + back_again.argmax()]] = True
    return failed


def clock_shift(temp_f: Floats, forecast_from: int) -> Mask:
    """Days that warm and cool just as the station's do, but four or more hours early or late.

    A front can do that to a day or two, so it takes four days in a row, or a forecast of two that agree.
    """
    failed, (starts, days) = np.zeros(len(temp_f), bool), _daily_cycles(temp_f)
    if len(days) >= _CYCLE_DAYS:
        cycle = np.median(days, axis=0)
        lag, likeness = _delay(days, cycle)
        for first, stop in runs((lag != 0) & (likeness > 0.7), 4):
            if _delay(days[first:stop].mean(axis=0, keepdims=True), cycle)[1] > _SAME_CYCLE:
                failed[max(starts[first], 0) : starts[stop - 1] + 24] = True
        ahead = starts + 12 >= forecast_from
        if ahead.sum() > 1 and lag[ahead].all() and np.ptp(lag[ahead]) <= 1:
            failed[forecast_from:] |= likeness[ahead].min() > _SAME_CYCLE
    return failed


def shifted_days(temp_f: Floats) -> Mask:
    """Up to three days on another clock, which a front could mimic but for the jump at each end of them."""
    failed, steps_f = np.zeros(len(temp_f), bool), np.diff(temp_f, prepend=np.nan)
    seams = np.abs(steps_f) > _SEAM_F
    for hours in (24, 48, 72):
        undone = seams[:-hours] & seams[hours:] & (steps_f[:-hours] * steps_f[hours:] < 0)
        for first in np.flatnonzero(np.append(undone, seams[-hours:][:1])):
            _, usual = _daily_cycles(temp_f[max(first - _MONTH_HOURS, 0) : first])
            _, own = _daily_cycles(temp_f[first : first + hours])
            if len(usual) >= _CYCLE_DAYS and len(own):
                lag, likeness = _delay(own, np.median(usual, axis=0))
                failed[first : first + hours] |= lag.all() and likeness.min() > _SAME_CYCLE
    return failed


def odd_last_day(temp_f: Floats) -> int:
    """Return by how many hours the last day's warming and cooling is late, or 0 if that is near the usual.

    A front does this on about one day in a hundred, so it is a reason to look, and not to refuse.
    """
    starts, days = _daily_cycles(temp_f[-_MONTH_HOURS:])
    if len(days) < _CYCLE_DAYS or starts[-1] + 24 < len(temp_f[-_MONTH_HOURS:]):
        return 0
    lag, likeness = _delay(days[-1:], np.median(days, axis=0))
    return int((lag[0] + 12) % 24 - 12) if likeness[0] > _SAME_CYCLE else 0


def _daily_cycles(temp_f: Floats) -> tuple[Ints, Floats]:
    """Return each whole day's first hour, counting days from the end, and its (24,) °F less its trend."""
    lead = -len(temp_f) % 24
    steps = blocks(np.diff(np.pad(temp_f, (lead + 1, 0), constant_values=np.nan)))
    whole = np.flatnonzero(np.isfinite(steps).sum(axis=1) >= 20)
    days = np.nan_to_num(np.clip(steps[whole] - mean(steps[whole])[:, None], -_STEEP_F, _STEEP_F))
    days = np.cumsum(days - days.mean(axis=1, keepdims=True), axis=1)
    return 24 * whole - lead, days - days.mean(axis=1, keepdims=True)


def _delay(days: Floats, cycle: Floats) -> tuple[Ints, Floats]:
    """Return the delay of the (24,) cycle that is most like each of the (days, 24), and their correlation.

    The delay is 0 if it is under four hours either way, or if the day is too level to time.
    """
    delayed = np.array([np.roll(cycle, lag) for lag in range(24)])
    likeness = days @ delayed.T / (np.linalg.norm(days, axis=1)[:, None] * np.linalg.norm(cycle) + 1e-9)
    lag = likeness.argmax(axis=1)
    return lag * (lag >= 4) * (lag <= 20) * (days.std(axis=1) > max(0.6 * cycle.std(), 2)), likeness.max(
        axis=1
    )


def unlike_neighbours(temp_f: Floats) -> Mask:
    """Days on which a station parts from all of those that it usually follows.

    Of only two stations, the one that jumped when they parted is doubted.
    """
    failed = np.zeros(temp_f.shape, bool)
    if len(temp_f) < 2:
        return failed
    daily = mean(blocks(temp_f), 12)
    for row, own in enumerate(daily):
        apart = own - daily
        apart -= quantile(apart, 0.5)[:, None]
        spread = 1.5 * quantile(np.abs(apart), 0.5)
        spread[row] = np.nan
        buddies = [n for n in np.argsort(spread)[:3] if spread[n] < 3]
        if not buddies:
            continue
        far = np.abs(apart[buddies]) > np.maximum(_APART_F, 6 * spread[buddies])[:, None]
        heard = np.isfinite(apart[buddies]).sum(axis=0)
        for first, stop in runs((far.sum(axis=0) == heard) & (heard > 0)):
            hours = slice(max(24 * first - 24, 0), 24 * stop + 24)
            gap_f = temp_f[row] - temp_f[buddies[0]]
            gap_f = np.abs(gap_f - quantile(gap_f, 0.5))[hours] > 0.7 * _APART_F
            gap_f[24 * first - hours.start : 24 * stop - hours.start] = True
            start = hours.start + next(a for a, b in runs(gap_f) if b > 24 * first - hours.start)
            end = hours.start + next(b for _, b in runs(gap_f) if b > 24 * first - hours.start)
            onset = np.abs(np.diff(temp_f[[row, buddies[0]], hours.start : 24 * first + 24]))
            mine, theirs = np.fmax.reduce(onset, axis=1, initial=0)
            failed[row, start:end] |= heard[first:stop].min() > 1 or mine > max(_APART_F, theirs + 4)
    return failed
