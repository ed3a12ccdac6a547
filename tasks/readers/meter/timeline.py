"""Convert spooled readings to kWh, each with its UTC start and the length of its interval."""

from dataclasses import dataclass, fields
from datetime import tzinfo
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from tasks.errors import InputError
from tasks.readers.meter.spool import Convention
from tasks.readers.meter.steps import GUESSED, KNOWN, infer_steps
from tasks.readers.notes import Notes, quoted
from tasks.readers.times.clock import DAY_MINUTES, DROPPED, WallReadings, moment, to_utc

STREAM_BITS = 8


@dataclass(frozen=True)
class Intervals:
    """Readings by series. All arrays are (readings,)."""

    series: NDArray[np.int32]  # the premise's place in Portion.ids << STREAM_BITS | READING's stream
    start: NDArray[np.int32]  # UTC minutes since 1970
    minutes: NDArray[np.int16]
    known: NDArray[np.bool_]
    kwh: NDArray[np.float64]
    estimated: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.series)

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def none(cls) -> Self:
        return cls(*(np.empty(0, kind) for kind in ("i4", "i4", "i2", "?", "f8", "?")))

    @classmethod
    def joined(cls, pieces: list[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, field.name) for p in pieces]) for field in fields(cls)))

    def firsts(self) -> NDArray[np.intp]:
        """Return the index of each series' first reading."""
        return np.flatnonzero(np.append(len(self) > 0, self.series[1:] != self.series[:-1]))


@dataclass(frozen=True)
class Portion:
    """The context for cleaning one range of a file's premises: their ids, the zone and the warnings."""

    label: str
    ids: list[str]
    zone: tzinfo | None
    notes: Notes

    def premise(self, series: int) -> str:
        return quoted(self.ids[series >> STREAM_BITS])

    def count(self, warning: str, readings: Intervals, among: NDArray[np.bool_]) -> None:
        if among.any():
            row = int(among.argmax())
            when = f"{moment(readings.start[row]):%Y-%m-%d %H:%M} UTC"
            example = f"{self.premise(readings.series[row])} at {when}"
            self.notes.count(warning, np.count_nonzero(among), example)


def place(
    part: Portion, premises: NDArray[np.intp], readings: NDArray[np.void], conventions: list[Convention]
) -> Intervals:
    """Convert these premises' spooled readings to UTC intervals, ordered by series, then as in the file."""
    rank = np.zeros(premises.max() + 1, np.int32)
    rank[premises] = np.arange(len(premises))
    series = rank[readings["premise"]] << STREAM_BITS | readings["stream"]
    if (series[1:] < series[:-1]).any():
        order = _stable_order(series)
        series, readings = series[order], readings.take(order)
    used = np.flatnonzero(np.bincount(readings["convention"]))
    if len(used) == 1:
        placed = _place(part, series, readings, conventions[used[0]])
    else:
        rows = [np.flatnonzero(readings["convention"] == number) for number in used]
        pieces = [_place(part, series[r], readings[r], conventions[used[n]]) for n, r in enumerate(rows)]
        # Where a file gives an interval both as power and as energy, the energy comes last, and so counts.
        source = np.concatenate(rows)
        is_energy = np.array([not rule.is_power for rule in conventions])[readings["convention"][source]]
        placed = Intervals.joined(pieces)[np.lexsort((source, is_energy, series[source]))]
    return placed[placed.start != DROPPED] if placed.start.min() == DROPPED else placed


def _stable_order(series: NDArray[np.int32]) -> NDArray[np.intp]:
    """Return a stable argsort. Series are renumbered densely, as NumPy sorts 16-bit keys in linear time."""
    if series.max() >= 2**24:
        return np.argsort(series, kind="stable")
    present = np.zeros(series.max() + 1, bool)
    present[series] = True
    dense = np.cumsum(present, dtype=np.int32) - 1
    return np.argsort(dense.astype(np.uint16 if dense[-1] < 2**16 else np.int32)[series], kind="stable")


def _place(
    part: Portion, series: NDArray[np.int32], readings: NDArray[np.void], rule: Convention
) -> Intervals:
    start, minutes, values = (readings[name].copy() for name in ("minute", "minutes", "value"))
    known, midnight = minutes > 0, None
    if rule.marks in ("number", "slot"):
        midnight = start // DAY_MINUTES * DAY_MINUTES
        start = midnight + (start - midnight) * minutes
    elif not known.all():
        minutes, known = _with_steps(part, series, readings, rule)
    if rule.marks == "end":
        start -= minutes
    if rule.zone is not None:
        ended = minutes if rule.marks in ("end", "number") else None
        start = to_utc(WallReadings(series, start, values, ended, midnight), rule.zone, part.notes)
    kwh = values * minutes / 60 if rule.is_power else values
    return Intervals(series, start, minutes, known, kwh, readings["estimated"].copy())


def _with_steps(
    part: Portion, series: NDArray[np.int32], readings: NDArray[np.void], rule: Convention
) -> tuple[NDArray[np.int16], NDArray[np.bool_]]:
    """Return each interval's length in minutes, as stated or else inferred, and whether it is certain."""
    stamp, stated = (np.ascontiguousarray(readings[name]) for name in ("minute", "minutes"))
    steps = infer_steps(series, stamp, rule.marks == "end")
    minutes, evidence = steps.minutes, steps.evidence
    if stated.any():
        minutes, evidence = np.where(stated > 0, stated, minutes), np.where(stated > 0, KNOWN, evidence)
    if rule.marks != "end" and not rule.is_power:
        return minutes, evidence == KNOWN
    # Here the start or the energy depends on the step, which therefore cannot wait for other files.
    guessed = evidence == GUESSED
    if guessed.any():
        usual = np.unique(minutes[~guessed])
        if len(usual) != 1:
            raise InputError(
                f"{part.label}: premise {part.premise(series[guessed][0])} has too few readings to tell how "
                "long an interval is. Set meter_format.minutes in the settings."
            )
        minutes[guessed] = usual[0]
    return minutes, np.ones(len(series), bool)


def at_midnight(start: NDArray[np.int32], zone: tzinfo) -> NDArray[np.bool_]:
    """Return which UTC minutes are midnight, locally or in UTC. It is meant for few distinct times."""
    minutes, rows = np.unique(start, return_inverse=True)
    local = np.array([moment(minute, zone).time().isoformat() == "00:00:00" for minute in minutes], bool)
    return np.take(local | (minutes % DAY_MINUTES == 0), rows)
