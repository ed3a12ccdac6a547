"""Screening of meter readings. A verdict rests on the home's hours and the fleet's, never on its shard."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scheduling.thermal.readings import STUCK_HOURS
from tasks.days import Span
from tasks.screening import meter_checks, repeats
from tasks.screening.doubts import (
    CODES,
    NAMES,
    Flags,
    Overruled,
    doubts_table,
    mark,
)
from tasks.screening.fleet import FEED_CHECKS, Neighbours
from tasks.screening.series import Floats, Mask, beside_zero, mean
from tasks.screening.slips import decades, slipped, slipped_at
from tasks.settings.screening import Check

STUCK_METER, DOUBTFUL = "stuck meter", "doubtful readings"
_SKIPPED_HOURS = 7 * 24
_CACHED_READINGS = 150_000
# A home is unlike its neighbours if it uses so many decades more than they do, and more than so many kWh in
# a typical hour, or else so many decades less.
_ABOVE_DECADES, _LARGE_KWH, _BELOW_DECADES = 0.85, 6.0, 2.3


@dataclass(frozen=True, eq=False)
class Screened:
    """Some homes' readings as stored, (ids, hours of `span`), and the check that each one failed."""

    ids: list[str]
    span: Span
    stored_kwh: NDArray[np.float64]
    flags: Flags

    def kwh(self, *, zeros: bool = False) -> NDArray[np.float64]:
        """Return a copy with NaN for doubtful readings.

        A dead meter's zeros stay, since models and settlements leave them out themselves and must tell them
        from readings that are merely late. With `zeros`, so do whole days of them.
        """
        doubtful = (self.flags > 0) & (self.flags != CODES[Check.DEAD])
        if zeros and (filled := self.flags == CODES[Check.ZERO]).any():
            doubtful &= ~(filled & beside_zero(self.stored_kwh))
        return np.where(doubtful, np.nan, self.stored_kwh)

    def doubts(self) -> pd.DataFrame:
        """Return the homes' own doubts. Those of the whole feed are listed once, by `Neighbours`."""
        flags = self.flags.copy()
        for check in FEED_CHECKS:
            flags[flags == CODES[check]] = 0
        return doubts_table("meter", self.ids, flags, self.span.start)

    def packed(self) -> dict[str, list[int]]:
        """Return each home's doubts as the models' file keeps them. Estimates are too many, and no fault."""
        numbers: dict[str, list[int]] = {}
        for _, premise, check, start, end in self.doubts().itertuples(index=False):
            if check != Check.ESTIMATED:
                numbers.setdefault(premise, []).extend((CODES[check], start, end))
        return numbers

    def cause(self, row: int, hours: slice = slice(None)) -> str | None:
        """Return a reason to exclude a home, if checks left out most of its readings in `hours`."""
        counts = np.bincount(self.flags[row, hours][~np.isnan(self.stored_kwh[row, hours])], minlength=1)
        if (check := NAMES[counts.argmax()]) in ("", Check.ZERO, Check.DEAD):
            return None
        return STUCK_METER if check == Check.STUCK else f"{DOUBTFUL} ({check})"

    def is_stuck(self, row: int) -> bool:
        """Whether a home's last two days of readings are all stuck."""
        flags = self.flags[row][~np.isnan(self.stored_kwh[row])][-STUCK_HOURS:]
        return len(flags) == STUCK_HOURS and bool((flags == CODES[Check.STUCK]).all())

    def including(self, known: list[str]) -> "Screened":
        """Return these homes, followed by those that only `known` has, without readings."""
        absent = sorted(set(known).difference(self.ids))
        more = [(0, len(absent)), (0, 0)]
        kwh = np.pad(self.stored_kwh, more, constant_values=np.nan)
        return Screened([*self.ids, *absent], self.span, kwh, np.pad(self.flags, more))


@dataclass(frozen=True, eq=False)
class Earlier:
    """The doubts of a longer view of the same homes, up to `end`: the id, check, start and end of each."""

    doubts: list[tuple[str, str, int, int]]
    end: int

    @classmethod
    def unpacked(cls, ids: Sequence[str], packed: Sequence[Sequence[int]], end: int) -> "Earlier":
        """Return the doubts that `Screened.packed` gave for each of `ids`."""
        doubts = [
            (premise, str(NAMES[numbers[n]]), numbers[n + 1], numbers[n + 2])
            for premise, numbers in zip(ids, packed, strict=True)
            for n in range(0, len(numbers), 3)
        ]
        return cls(doubts, end)

    def followed_by(self, later: Screened) -> pd.DataFrame:
        """Return the `later` view's doubts, and these from before it, in no order."""
        own, until = later.doubts(), later.span.start
        rows = [
            ("meter", *named, start, min(end, until)) for *named, start, end in self.doubts if start < until
        ]
        if not rows:
            return own
        return pd.DataFrame([*rows, *own.to_numpy().tolist()], columns=own.columns)


def screen_meters(
    ids: list[str],
    kwh: NDArray[np.float64],
    estimated: Mask,
    span: Span,
    neighbours: Neighbours,
    overruled: Overruled,
    earlier: Earlier | None = None,
) -> Screened:
    """Judge (ids, hours of `span`) readings. `neighbours` must cover `span`, and end where it does."""
    flags, left, hours = np.zeros(kwh.shape, np.uint8), kwh.copy(), span.within(neighbours.span)
    read = ~np.isnan(kwh)
    if estimated.any():  # An estimate that the operator admits must still pass the other checks.
        marked = overruled.applied(estimated * np.uint8(CODES[Check.ESTIMATED]), ids, span)
        mark(flags, Check.ESTIMATED, marked > 0, left)
    for check in FEED_CHECKS:
        mark(flags, check, neighbours.flags[hours] == CODES[check], left)
    slips = _still_slipped(ids, left, span, earlier)
    # A young history is mostly empty hours. How many of them a home skips depends on that home alone.
    skipped = np.minimum(read.argmax(axis=1), max(span.hours - _SKIPPED_HOURS, 0)) // _SKIPPED_HOURS
    for first in _SKIPPED_HOURS * np.unique(skipped):
        rows = np.flatnonzero((_SKIPPED_HOURS * skipped == first) & read.any(axis=1))
        for group in np.array_split(rows, max(len(rows) * (span.hours - first) // _CACHED_READINGS, 1)):
            own = flags[group, first:]
            _judge(
                left[group, first:],
                own,
                slips[group, first:],
                neighbours,
                slice(hours.start + first, hours.stop),
            )
            flags[group, first:] = own
    if overruled.rules:  # Admitting a day or a home does not admit an error code within it.
        lasting = np.isin(flags, [CODES[Check.NEGATIVE], CODES[Check.NEIGHBOURS]])
        admitted = overruled.applied(flags, ids, span) == 0
        flags[admitted & lasting & meter_checks.spike(np.where(admitted, kwh, np.nan))] = CODES[Check.SPIKE]
        flags[admitted & (np.abs(kwh) > neighbours.most_kw)] = CODES[Check.IMPOSSIBLE]
    return Screened(ids, span, kwh, overruled.applied(flags, ids, span))


def _judge(kwh: Floats, flags: Flags, known_slips: Mask, neighbours: Neighbours, hours: slice) -> None:
    """Run the checks, those that name a cause most surely first. Both arrays are changed in place."""
    usual, gap = neighbours.size[hours], (np.isnan(kwh) & (flags == 0)) | (kwh == 0)
    midnight, filled = neighbours.midnight[hours], kwh == neighbours.batches.fills[hours]
    mark(flags, Check.CATCH_UP, meter_checks.daily_total(kwh), kwh)
    mark(flags, Check.ZERO, meter_checks.zero(kwh, midnight) | (filled & gap & ~beside_zero(kwh)), kwh)
    mark(flags, Check.DEAD, meter_checks.dead(kwh), kwh)
    mark(flags, Check.COUNTER, meter_checks.running_total(kwh), kwh)
    too_large = meter_checks.impossible(kwh, neighbours.most_kw)
    mark(flags, Check.CODE, ((filled & ~gap) | meter_checks.full_register(kwh)) & ~too_large, kwh)
    stuck = repeats.stuck(kwh, least=3, most=24, coarse=STUCK_HOURS, quiet=0.3) & (kwh != 0) & ~too_large
    mark(flags, Check.STUCK, stuck, kwh)
    for edge in np.flatnonzero(neighbours.batches.edges[hours]).tolist():
        known_slips = known_slips | slipped_at(decades(kwh), usual, edge)
    mark(flags, Check.SLIP, known_slips, kwh)
    size = decades(kwh)
    mark(flags, Check.SLIP, slipped(size, usual), kwh)
    mark(flags, Check.IMPOSSIBLE, too_large, kwh)
    if neighbours.are_many:
        size[flags > 0] = np.nan
        own, apart = mean(size, 48), mean(size - usual, 48)
        unlike = ((apart > _ABOVE_DECADES) & (own > np.log10(_LARGE_KWH))) | (apart < -_BELOW_DECADES)
        mark(flags, Check.NEIGHBOURS, unlike[:, None], kwh)
    mark(flags, Check.NEGATIVE, meter_checks.reversed_sign(kwh, neighbours.clock_hour[hours]), kwh)
    mark(flags, Check.CATCH_UP, meter_checks.catch_up(kwh, gap | stuck), kwh)
    mark(flags, Check.SPIKE, meter_checks.spike(kwh), kwh)
    mark(flags, Check.COPIED, repeats.copied(kwh, least=12), kwh)
    if (copies := neighbours.batches.copies[hours]).any():
        mark(flags, Check.COPIED, repeats.patched(kwh) & copies, kwh)
    mark(flags, Check.INTERPOLATED, repeats.interpolated(kwh), kwh)


def _still_slipped(ids: list[str], kwh: Floats, span: Span, earlier: Earlier | None) -> Mask:
    """Return the hours that the longer view found to have slipped. A slip shows only at its edges.

    If a slip was still going on when that view ended, and `span` has no sound days to compare, it goes on.
    """
    failed = np.zeros(kwh.shape, bool)
    if earlier is None:
        return failed
    rows, slipped_rows = {premise: row for row, premise in enumerate(ids)}, set()
    for premise, check, start, end in earlier.doubts:
        if check == Check.SLIP and premise in rows and (inside := span.overlap(Span(start, end))):
            failed[rows[premise], inside.within(span)] = True
            slipped_rows.add(rows[premise])
    seen = Span(span.start, earlier.end).hours
    for row in slipped_rows:
        read = np.flatnonzero(~np.isnan(kwh[row, :seen]))
        if len(read) and failed[row, read[-1]] and (~failed[row, read]).sum() < 48:
            failed[row, seen:] = True
    return failed
