"""What a home's neighbours did, and the faults of the whole meter feed.

Both come from a panel: the homes with the lowest keys. So they are the same however the fleet is sharded.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tasks.days import Span
from tasks.digest import digest
from tasks.screening.batches import Batches, sudden_factor
from tasks.screening.doubts import CODES, EVERY_METER, Flags, Overruled, doubts_table
from tasks.screening.series import Floats, Ints, Mask, blocks, mean, quantile
from tasks.screening.slips import decades, slipped, slipped_at
from tasks.settings.screening import Check
from tasks.store.history.meter import MeterHistory
from tasks.store.history.parts import KEYS, Shard
from tasks.store.history.series import premise_key

FEED_CHECKS = (Check.FEED_SLIP, Check.CLOCK)
PANEL_HOMES = 96
_FEWEST_HOMES = 8
# No home draws this much. The limit rises with a fleet whose premises are all larger than homes.
_MOST_KW, _TIMES_TYPICAL = 200.0, 30.0
# Typical premises between these sizes are blocks or feeders. Larger ones are homes that were read in Wh.
_LARGE_DECADES = (1.4, 2.6)
# The weather moves a whole fleet by less than this from one day to the next, at its peak and its trough.
_FEED_DECADES = 0.52
_HABIT_DAYS = 28


@dataclass(frozen=True, eq=False)
class Neighbours:
    """The fleet over `span`. The arrays are (hours,).

    `midnight` marks the hours at which a day's file may begin, on the local clock or in UTC. `size` is the
    typical home's daily mean in decades of kWh. It is rounded, so that one corrected reading seldom has every
    shard judged again. `flags` are the faults of the whole feed.
    """

    span: Span
    clock_hour: Ints
    midnight: Mask
    size: Floats
    flags: Flags
    batches: Batches
    most_kw: float
    are_many: bool

    def fingerprint(self) -> str:
        shared = vars(self.batches).values()
        return digest(self.span, self.size, self.flags, *shared, self.most_kw, self.are_many)

    def doubts(self, overruled: Overruled) -> pd.DataFrame:
        flags = overruled.applied(self.flags[None].copy(), [EVERY_METER], self.span)
        return doubts_table("meter", [EVERY_METER], flags, self.span.start)


def read_panel(history: MeterHistory, span: Span) -> tuple[list[str], NDArray[np.float64]]:
    """Return the ids and (homes, hours) measured kWh of the lowest-keyed homes that have any in `span`."""
    share = 1.3 * PANEL_HOMES / history.size
    while True:
        ids, kwh, estimated = history.read_flagged_hours(Shard(0, int(min(share, 1) * KEYS) - 1), span)
        kwh[estimated] = np.nan
        read = sorted(np.flatnonzero(~np.isnan(kwh).all(axis=1)), key=lambda row: premise_key(ids[row]))
        if len(read) >= PANEL_HOMES or share >= 1:
            return [ids[row] for row in read[:PANEL_HOMES]], kwh[read[:PANEL_HOMES]]
        share *= 2


def judge_fleet(
    kwh: Floats,
    span: Span,
    timezone: str,
    without_events: Callable[[NDArray[np.float64]], Floats] = np.asarray,
) -> Neighbours:
    """Describe a fleet from its panel's (homes, hours of `span`) readings.

    An event moves the fleet's peak as a wrong clock would, so `without_events` blanks its hours in a copy.
    """
    clock = span.index(timezone)
    midnight = (clock.hour == 0) | (span.index("UTC").hour == 0)
    flags, usual = np.zeros(span.hours, np.uint8), np.zeros(span.hours)
    size = decades(np.where(np.abs(kwh) < 1e6, kwh, np.nan))
    own = slice(int((size == size).any(axis=0).argmax()) // 24 * 24, None)
    size = size[:, own]
    homes = quantile(size, 0.5)
    typical = float(np.nan_to_num(quantile(homes, 0.5))) if len(kwh) else 0.0
    # Homes that were read in Wh are no measure of the others, even if they are most of the fleet.
    if typical >= _LARGE_DECADES[1] and len(in_kwh := homes[homes < _LARGE_DECADES[0]]):
        typical = float(quantile(in_kwh, 0.5))
    are_many = len(kwh) >= _FEWEST_HOMES
    large = typical if _LARGE_DECADES[0] < typical < _LARGE_DECADES[1] else 0.0
    usual[:] = typical if are_many else large
    batches = Batches.none(span.hours)
    if are_many:
        size -= homes[:, None]
        slips = _feed_slip(size, typical - large)
        size[:, slips] = np.nan
        slips |= sudden_factor(size, midnight[own])
        size[:, slips] = np.nan
        size[slipped(size, np.zeros(size.shape[1]))] = np.nan
        batches = Batches.among(kwh[:, own], size + homes[:, None], usual[own]).after(own.start)
        for edge in np.flatnonzero(batches.edges[own]).tolist():
            size[slipped_at(size + homes[:, None], usual[own], edge)] = np.nan
        daily = quantile(mean(blocks(size), 12).T, 0.5)
        usual[own] += np.repeat(np.nan_to_num(daily), 24)[: size.shape[1]]
        sound = np.full(kwh.shape, np.nan)
        sound[:, own] = np.where(size == size, kwh[:, own], np.nan)
        flags[own][_clock_shift(without_events(sound)[:, own], clock[own])] = CODES[Check.CLOCK]
        flags[own][slips] = CODES[Check.FEED_SLIP]
    most_kw = max(_MOST_KW, _TIMES_TYPICAL * 10 ** round(large, 1))
    return Neighbours(
        span, clock.hour.to_numpy(), midnight, usual.round(1) + 0.0, flags, batches, most_kw, are_many
    )


def _feed_slip(size: Floats, typical: float) -> Mask:
    """Return the hours in which nearly all (homes, hours) sizes, about each home's median, have slipped."""
    by_hour = np.ascontiguousarray(size.T)
    by_hour[(by_hour == by_hour).sum(axis=1) < _FEWEST_HOMES // 2] = np.nan
    low, high = quantile(by_hour, 0.2), quantile(by_hour, 0.8)
    lasting = slipped(np.array([low, high]) + typical, np.zeros(len(low)), _FEED_DECADES).all(axis=0)
    # For a few hours, only a level far above any that a snapback reaches is sure to be wrong.
    peak = quantile(np.fmax.reduce(blocks(low), axis=1), 0.95)
    return np.asarray(lasting | (low > np.fmax(peak, 0) + 0.7))


def _clock_shift(kwh: Floats, clock: pd.DatetimeIndex) -> Mask:
    """Return the hours of the days on which the homes' habits all come some hours early or late."""
    wall = clock.tz_localize(None)
    day = np.asarray((wall.normalize() - wall[0].normalize()).days)
    scale = quantile(np.abs(kwh), 0.5)[:, None]
    steps = np.diff(np.arcsinh((kwh / scale).astype(np.float32)), prepend=np.float32(np.nan))
    grid = np.full((day[-1] + 1, len(kwh), 24), np.nan, np.float32)
    grid[day, :, clock.hour] = np.clip(steps, -1, 1).T
    known, grid = ~np.isnan(grid), np.nan_to_num(grid)
    count = known.sum(axis=(1, 2))
    judged = (known.any(axis=1).sum(axis=1) >= 14) & (count >= 12 * _FEWEST_HOMES)
    if judged.sum() < 7:
        return np.zeros(len(clock), bool)
    likeness = _likeness(grid, known, judged)
    if not (on_time := likeness.argmax(axis=1) == 0)[judged].all():
        likeness = _likeness(grid, known, judged & on_time)
    lag, best = likeness.argmax(axis=1), likeness.max(axis=1)
    gain = (best - likeness[:, 0]) * (best > 0.6 * np.median(best[judged]))
    # Timers and the sun ignore a change of the clocks, and weekends start late, so a small shift needs more.
    slight = np.isin(lag, (1, 23))
    changes = day[1:][np.diff(wall) != np.timedelta64(1, "h")]
    near_change = (np.abs(np.arange(len(grid))[:, None] - changes) <= 2 * _HABIT_DAYS).any(axis=1)
    judged &= ~(slight & (near_change | (np.bincount(day) < 23))) & ~(
        np.isin(lag, (2, 22)) & (gain < best / 2)
    )
    sure = judged & (gain > 0.25 * best) & (gain * np.sqrt(count) > 5)
    spell = np.cumsum(np.diff(lag, prepend=0) != 0)
    return np.asarray(np.isin(spell, spell[sure])[day])


def _likeness(grid: Floats, known: Mask, trusted: Mask) -> Floats:
    """Return (days, 24) correlations of each day's (homes, 24) steps with the habit, at each delay.

    A day's habit is the sum of the other `trusted` days within four weeks of it.
    """
    kept, at, hour = grid * trusted[:, None, None], np.arange(len(grid)), np.arange(24)
    totals = np.concatenate([0 * grid[:1], np.cumsum(kept, axis=0)])
    first = np.clip(at - _HABIT_DAYS, 0, max(len(grid) - 2 * _HABIT_DAYS, 0))
    habit = totals[np.minimum(first + 2 * _HABIT_DAYS + 1, len(grid))] - totals[first] - kept

    def by_lag(own: Floats, theirs: Floats) -> Floats:
        return np.asarray((own.swapaxes(1, 2) @ theirs)[:, hour, (hour - hour[:, None]) % 24].sum(axis=2))

    spread = by_lag(known.astype(np.float32), habit**2) * (grid**2).sum(axis=(1, 2))[:, None]
    return np.asarray(by_lag(grid, habit) / np.sqrt(spread + 1e-9))
