"""Propose the mapping of a table of events: who was asked, from when to when, and by how much."""

import math
import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import chain, pairwise

from tasks.readers.detect.time_columns import ENDS_MENTIONED, TimeColumns, zone_column
from tasks.readers.detect.unused import check_unused
from tasks.readers.notes import DoubtError, Notes, OtherContentError, listing, quoted
from tasks.readers.options import EventsFormat
from tasks.readers.tables.dates import Stamp, parse_any
from tasks.readers.tables.headers import END_WORDS, START_WORDS, Header, id_key, is_time_name, vocabulary
from tasks.readers.tables.measures import ID_NAMES, PREMISE_IDS, temperature_unit, unit_column

EVENT_IDS = (*ID_NAMES[:-1], "thermostat", "tstat", "participant", "id")
ALL_HOMES = r"(?i)all( (homes|premises|customers|devices|participants|enrolled))?|everyone"
RANGE = re.compile(
    r"(?i)(.*\d(?::\d\d|\s?[ap]\.?m?\.?)|(?:HE ?)?\d{1,4})\s*(?:[-\u2013\u2014]|to)\s*((?:HE ?)?\d.*)"
)
# These labels say that an offset lowers the setpoint.
LOWERS = r"(?i)(?!.*pre.?heat).*(heat(?! ?(wave|pump))|winter|pre.?cool|\bdown|lower|decrease)"

_MODE = re.compile(r"(?i)heat(ing)?|down|lower|decrease|cool(ing)?|up|raise|increase")
_CALLED_OFF = re.compile(
    r"(?i)cancel|\bvoid|delet|withdrawn|rescind|called off|(not |un)(sent|called|dispatched)|draft"
)

_DATE_WORDS = vocabulary("event date day local utc")
_OFFSET = re.compile(r"offset|setback|delta|adjust|change|^degrees")
_NO_OFFSET = START_WORDS | END_WORDS | vocabulary("utc gmt tz timezone min minutes hours")
_STATUS = re.compile(
    r"^(((event|dispatch|dr|participation) )?(status|state)|((is|event) )?cancell?ed( at| on)?)$"
)
_GENERAL = vocabulary("offset setback delta adjust adjustment change time f c deg")
_SENT = re.compile(
    r"(?i)(?!.*(fail|error))(complete|full|done|ended|finish|execut|sent|dispatched|active|called|success"
    r"|particip|took|opt|overr|partial)"
)


@dataclass(frozen=True)
class Phase:
    """The columns of one offset in a row. `size` is None for the mapping's `offset_f`."""

    start: int
    end: int | None  # the same as `start` if one cell has both; None if there is a duration instead
    size: int | None


@dataclass(frozen=True)
class EventLayout:
    """The role of each column in a table of events. A column number is None if there is no such column."""

    phases: list[Phase]
    premise: int | None
    duration: int | None
    mode: int | None


def find_layout(
    header: Header, phases: list[Phase], duration: int | None, options: EventsFormat, notes: Notes
) -> EventLayout:
    starts, ends, sizes = map(list, zip(*map(astuple, phases), strict=True))
    dates = time_columns(header, phases[0], starts[0], START_WORDS, options).date
    premise = _find_premise(header, options, [*dates, *starts], notes)
    mode = _find_mode(header, options, sizes[-1], notes)
    roles = {"id": [premise], "date": dates, "time": starts, "end": ends, "value": sizes}
    roles |= {"duration": [duration], "mode": [mode]}
    used = [*chain(*roles.values()), unit_column(header, temperature_unit), *header.matching(_STATUS)]
    used += time_columns(header, phases[-1], ends[-1], END_WORDS, options).all if ends[-1] else []
    check_unused(header, used, options, notes)
    others = [
        c for c in _size_columns(header) if c not in sizes and re.search("[1-9]", str(header.labels(c)))
    ]
    if others:
        notes.doubt(
            f"The offsets in {header.shown(others)} were not read. For several phases, give time_column, "
            "end_column and value_column in events_format a list each; or list them in ignore_columns.",
            {"ignore_columns": header.key(*others)},
        )
    notes.use(everyone=premise is None or None)
    notes.use(**{f"{role}_column": header.key(*own) for role, own in roles.items()})
    return EventLayout(phases, premise, duration, mode)


def find_phases(header: Header, options: EventsFormat) -> tuple[list[Phase], int | None]:
    """Return each phase of a row, such as pre-cooling and the setback, and the column of durations."""
    names, named = range(len(header.names)), _size_columns(header)
    sizes: list[int | None] = [*header.all_named(options, "value_column")]
    if not sizes and options.offset_f is not None:
        sizes = [None]
    sizes = sizes or [c for c in named if re.search("[1-9]", str(header.labels(c)))] or [*named]
    stated = header.all_named(options, "time_column"), header.all_named(options, "end_column")
    starts, ends = stated[0] or _marked(header, START_WORDS), stated[1] or _marked(header, END_WORDS)
    lasting = [c for c in header.matching(r"\b(duration|length|minutes|hours)\b(?! unit)") if c not in starts]
    duration = header.named(options, "duration_column")
    ranged = [c for c in starts or names if any(is_range(cell) for cell in header.cells(c)[:3])]
    if duration is not None:
        ends = []
    elif ranged and set(ends) <= set(ranged):
        starts = ends = ranged
    elif not ends and len(lasting) == 1:
        duration = lasting[0]
    starts = starts or [c for c in names if is_time_name(header.names[c]) and c not in (*ends, duration)][-1:]
    numeric = [c for c in names if c not in (*starts, *ends, duration) and header.holds_numbers(c)]
    for found, lacking, choices in (
        (starts, "time_column", []),
        (ends or duration is not None, "end_column or duration_column", []),
        (sizes, "value_column or offset_f", header.choices("value_column", numeric[:8])),
    ):
        if not found:
            raise OtherContentError(
                f"{header.table.label} has the columns {header.shown()}. Name four of them premise_id, "
                f"start, end and offset_f, or set events_format.{lacking}.",
                *choices,
            )
    if len(sizes) == len(starts) == max(len(ends), 1) and (len(sizes) == 1 or stated[0]):
        return [Phase(*own) for own in zip(starts, [*ends, None][: len(sizes)], sizes, strict=True)], duration
    return _by_name(header, starts, ends, sizes), None


def _size_columns(header: Header) -> list[int]:
    found = [c for c, name in enumerate(header.words) if _OFFSET.search("".join(name))]
    return [c for c in found if header.holds_numbers(c) and _NO_OFFSET.isdisjoint(header.words[c])]


def is_range(cell: str) -> bool:
    """Whether a cell holds a start and an end, and not a date, or a time with its UTC offset."""
    return bool(RANGE.fullmatch(cell)) and math.isnan((parse_any(cell) or Stamp()).day)


def _marked(header: Header, marks: frozenset[str]) -> list[int]:
    """Return the columns named with one of these words, preferring times to dates."""
    words, side = "|".join(marks - {"he", "hb"}), "start|first h" if marks is START_WORDS else "end|last h"
    found = header.matching(rf"\b({words})\b|^(dt)?({side})")
    return [c for c in found if c not in _dates(header)] or found


def _dates(header: Header) -> list[int]:
    return [c for c, name in enumerate(header.words) if {"date", "day"} & set(name) and "time" not in name]


def _by_name(header: Header, starts: list[int], ends: list[int], sizes: list[int | None]) -> list[Phase]:
    """Pair each offset with the start that shares its first word. A phase with no end runs up to the next."""

    def label(column: int | None) -> str:
        own = [] if column is None else header.words[column]
        return "".join(word for word in own if word not in _GENERAL | START_WORDS | END_WORDS | {"event"})

    size_of, end_of = ({label(column): column for column in columns} for columns in (sizes, ends))
    order = sorted(starts, key=lambda column: not label(column).startswith("pre"))
    following = dict(pairwise(order))
    phases = [Phase(c, end_of.get(label(c), following.get(c)), size_of.get(label(c))) for c in order]
    if len(phases) == len(sizes) > 1 and all(None not in (phase.end, phase.size) for phase in phases):
        return phases
    roles: dict[str, Sequence[int | None]] = {
        "value_column": sizes,
        "time_column": starts,
        "end_column": ends,
    }
    key, columns = max(roles.items(), key=lambda role: len(role[1]) > 1)
    raise DoubtError(
        f"{header.table.label} has the columns {header.shown([c for c in columns if c is not None])}. "
        f"Choose one with events_format.{key}. "
        "For several phases in a row, give time_column, end_column and value_column a list each.",
        *({key: header.key(column)} for column in columns),
    )


def time_columns(
    header: Header, phase: Phase, column: int, marks: frozenset[str], options: EventsFormat
) -> TimeColumns:
    """Return a phase's column of times with its columns of dates and zones, if its cells need them."""
    zone = zone_column(header.without([*_size_columns(header), phase.size]))
    if _has_dates(header, column):
        return TimeColumns(stamp=column, zone=zone)
    dates = [c for c in _dates(header) if c != column and any(map(parse_any, header.cells(c)[:5]))]
    dates.sort(key=lambda c: not set(header.words[c]) <= marks | _DATE_WORDS)
    own = [c for c in dates if marks & set(header.words[c]) and set(header.words[c]) <= marks | _DATE_WORDS]
    dates = [phase.start] if _has_dates(header, phase.start) else dates
    stated = header.all_named(options, "date_column")
    if not (date := (own[:1] if marks is END_WORDS else []) or stated or own[:1] or dates[:1]):
        remedy = options.remedy("date_column", 'name the column of dates "date"')
        raise OtherContentError(f"{header.table.label} has times of day but no dates. {remedy}")
    return TimeColumns(date=tuple(date), stamp=column, zone=zone)


def _has_dates(header: Header, column: int) -> bool:
    """Whether a column's cells have dates of their own, and not only times such as 16:00 or 1600."""
    dated = r"(?i)\d[-/.]\w+[-/.]\d|^\d{5}|[a-z]{3}\b.*\d{4}"
    return any(re.search(dated, cell) for cell in header.cells(column)[:5])


def counts_hours_ending(header: Header, column: int, options: EventsFormat, notes: Notes) -> bool:
    """Whether starts are hours ending, so that 17 stands for 16:00. Warn where a time may mean another."""
    cells, parts = header.cells(column), set(header.words[column])
    is_said = bool({"he", "ending"} & parts) or any(cell[:2].lower() == "he" for cell in cells)
    are_hours = cells and all(re.fullmatch(r"\d\d?( ?- ?\d\d?)?", cell) for cell in cells)
    if not (options.stamp or is_said) and (are_hours or header.remark(ENDS_MENTIONED)):
        notes.doubt(
            'Hours such as 16 to 19 were read as 16:00 to 19:00. Set events_format.stamp = "start" to '
            'confirm it, or "end" for hours ending.',
            {"stamp": "start"},
            {"stamp": "end"},
        )
    hour = r"\d\d?" if header.matching("^am ?pm$") else "[1-9]"  # A column of AM and PM is not read.
    early = [cell for cell in cells if re.fullmatch(rf"{hour}(:\d\d)*( ?- ?[\d:]+)?", cell)]
    if len(early) == len(cells) > 0 and not (options.time_format or is_said or {"am", "pm"} & parts):
        notes.doubt(
            f"Starts such as {quoted(early[0])} were read as in the morning. Write AM or PM in the cells or "
            'the names of the columns, or confirm it with events_format.time_format = "%H:%M".',
            {"time_format": "%H:%M"},
        )
    is_end = options.stamp == "end" if options.stamp else is_said
    notes.use(stamp="end" if is_end else None)
    return is_end


def called_off(header: Header, options: EventsFormat, notes: Notes) -> dict[str, list[str]]:
    """Return the labels, by column, of events that never happened. Warn of a status that is not known."""
    found, chosen = dict[str, list[str]](), [name.casefold() for name in options.where or ()]
    for column in header.matching(_STATUS):
        if (name := header.names[column]).casefold() in chosen:
            continue
        labels = header.labels(column)
        is_flag = "cancel" in name.lower()
        pattern = "(?i)^(?!(no?|f(alse)?|0)$)" if is_flag else _CALLED_OFF
        off = [own for own in labels if re.search(pattern, own)]
        found |= {name: off} if off else {}
        if unknown := [own for own in labels if own not in off and not is_flag and not _SENT.match(own)]:
            kept = ([own for own in labels if own not in left] for left in (off, off + unknown))
            doubt = f"Rows whose {quoted(name)} is {listing(unknown)} were taken as sent."
            choices = ({"where": (options.where or {}) | {name: own}} for own in kept)
            notes.doubt(f"{doubt} List those that were in events_format.where.", *choices)
    if found:
        stated = options.unless or {}
        notes.use(unless=stated | {name: [*stated.get(name, ()), *off] for name, off in found.items()})
        doubt = f"Rows marked {listing([*chain(*found.values())])} were left out, as never sent."
        notes.doubt(f"{doubt} Set events_format.unless to confirm it.", {"unless": notes.used["unless"]})
    return found


def _find_premise(header: Header, options: EventsFormat, when: list[int], notes: Notes) -> int | None:
    """Return the column of ids, or None for a log whose every row is for everyone."""
    if options.everyone or options.id_column:
        return None if options.everyone else header.named(options, "id_column")
    choices = header.choices("id_column", [c for c in range(len(header.names))[:8] if c not in when])
    times = [tuple(row[column] for column in when) for row in header.sample]
    remedy = "Set events_format.id_column, or events_format.everyone = true if each row was for every home."
    if (premise := header.id_column(EVENT_IDS)) is not None:
        if id_key(header.names[premise]) not in EVENT_IDS[:-1] and len(set(times)) == len(times):
            doubt = f"{header.shown([premise])} was taken to name premises, not events. {remedy}"
            notes.doubt(doubt, {"id_column": header.names[premise]}, {"everyone": True})
        other = header.without([premise]).id_column(EVENT_IDS[:-1])
        if other is not None and id_key(header.names[premise]) not in PREMISE_IDS:
            doubt = f"Premises were named by {header.shown([premise])}, not by {header.shown([other])}."
            notes.doubt(
                f"{doubt} Set events_format.id_column.", *header.choices("id_column", (premise, other))
            )
        return premise
    if options.everyone is not None or len(set(times)) < len(times):
        raise OtherContentError(
            f"{header.table.label} has no column premise_id among {header.shown()}. {remedy}", *choices
        )
    doubt = f"No column names a premise, so each row was taken to be for every home. {remedy}"
    notes.doubt(doubt, {"everyone": True})
    return None


def _find_mode(header: Header, options: EventsFormat, size: int | None, notes: Notes) -> int | None:
    """Return the column that says when an offset lowers the setpoint, or None if offsets have their sign."""
    if options.mode_column or options.scale is not None or size is None:
        return header.named(options, "mode_column")
    if any(cell.startswith(("-", "+", "\u2212")) for cell in header.labels(size)):
        return None
    worded = [c for c in range(len(header.names)) if c != size and not header.holds_numbers(c)]
    worded = [c for c in worded if len(set(header.cells(c))) < 30]
    modes = [c for c in worded if any(map(_MODE.fullmatch, header.cells(c)[:5]))]
    lowering = [c for c in modes or worded if any(re.match(LOWERS, own) for own in header.labels(c))]
    is_setback = "setback" in "".join(header.words[size])
    raised, lowered = {"scale": 1}, header.choices("mode_column", lowering[:1]) or [{"scale": -1}]
    if is_setback and modes and lowering:
        doubt = "Setbacks in heating were read as lowering the setpoint."
        notes.doubt(f"{doubt} Set events_format.mode_column to confirm it.", *lowered, raised)
        return lowering[0]
    titles = [header.phrases[size], *map(" ".join, header.above)]
    if lowering or (is_setback and not modes) or any(re.match(LOWERS, text) for text in titles):
        doubt = (
            f"{header.shown([size])} was read as raising the setpoint. Set events_format.scale = 1 to "
            "confirm it, or -1 if it lowers it; mode_column serves a log of both."
        )
        notes.doubt(doubt, raised, *lowered)
    return None
