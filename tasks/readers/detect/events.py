"""Propose the mapping of a table of events: who was asked, from when to when, and by how much."""

import math
import re
from dataclasses import astuple, dataclass
from itertools import chain, pairwise

from tasks.readers.detect.time_columns import ZONE_NAMES, TimeColumns
from tasks.readers.detect.unused import check_unused
from tasks.readers.notes import DoubtError, Notes, OtherContentError, listing, quoted
from tasks.readers.options import EventsFormat
from tasks.readers.tables.cells import words
from tasks.readers.tables.dates import Stamp, parse_any
from tasks.readers.tables.headers import END_WORDS, START_WORDS, Header, id_key, is_time_name, vocabulary
from tasks.readers.tables.measures import ID_NAMES, PREMISE_IDS, temperature_unit, unit_column

EVENT_IDS = (*ID_NAMES[:-1], "thermostat", "tstat", "participant", "id")
RANGE = re.compile(
    r"(?i)(.*\d(?::\d\d|\s?[ap]\.?m\.?)|(?:HE ?)?\d\d?)\s*(?:[-\u2013\u2014]|to)\s*((?:HE ?)?\d.*)"
)
_CALLED_OFF = re.compile(
    r"(?i)cancel|\bvoid|delet|withdrawn|rescind|called off|(not |un)(sent|called|dispatched)|draft"
)

_DATE_WORDS = vocabulary("event date day local utc")
_OFFSET = re.compile(r"offset|setback|delta|adjust|change|^degrees")
_STATUS = re.compile(
    r"((event|dispatch|dr|participation) )?(status|state)|((is|event) )?cancell?ed( at| on)?"
)
LOWERS = re.compile(r"(?i)heat(ing)?|down|lower|decrease")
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
    unit: int | None
    mode: int | None

    @property
    def all(self) -> list[int | None]:
        return [self.premise, self.duration, self.unit, self.mode, *chain(*map(astuple, self.phases))]


def find_layout(
    header: Header, phases: list[Phase], duration: int | None, options: EventsFormat, notes: Notes
) -> EventLayout:
    starts, ends, sizes = map(list, zip(*map(astuple, phases), strict=True))
    dates = time_columns(header, starts[0], START_WORDS, options, sizes).date
    premise = _find_premise(header, options, [*dates, *starts], notes)
    mode = _find_mode(header, options, sizes[-1], notes)
    layout = EventLayout(phases, premise, duration, unit_column(header, temperature_unit), mode)
    if ends[-1] not in (None, starts[-1]) and dates:
        dates_too = time_columns(header, ends[-1], END_WORDS, options, sizes).date
    else:
        dates_too = ()
    check_unused(header, [*layout.all, *dates, *dates_too, *_status_columns(header)], options, notes)
    if others := [c for c in _size_columns(header) if c not in sizes and header.cells(c)]:
        notes.doubt(
            f"The offsets in {header.shown(others)} were not read. For several phases, give time_column, "
            "end_column and value_column in events_format a list each; or list them in ignore_columns.",
            {"ignore_columns": header.key(*others)},
        )
    columns = {
        "id": [premise],
        "date": dates,
        "time": starts,
        "end": ends,
        "value": sizes,
        "duration": [duration],
        "mode": [mode],
    }
    notes.use(
        everyone=premise is None or None,
        **{f"{role}_column": header.key(*own) for role, own in columns.items()},
    )
    return layout


def _status_columns(header: Header) -> list[int]:
    return [c for c, name in enumerate(header.names) if _STATUS.fullmatch(" ".join(words(name)))]


def find_phases(header: Header, options: EventsFormat) -> tuple[list[Phase], int | None]:
    """Return each phase of a row, such as pre-cooling and the setback, and the column of durations."""
    names = range(len(header.names))
    sizes: list[int | None] = [*header.all_named(options, "value_column")] or [None] * (
        options.offset_f is not None
    )
    sizes = sizes or [c for c in _size_columns(header) if header.cells(c)] or [*_size_columns(header)]
    stated = header.all_named(options, "time_column"), header.all_named(options, "end_column")
    starts, ends = stated[0] or _marked(header, START_WORDS), stated[1] or _marked(header, END_WORDS)
    lasting = [
        c
        for c in names
        if {"duration", "length", "minutes", "hours"} & set(header.words[c]) and c not in starts
    ]
    duration = header.named(options, "duration_column")
    ranged = [c for c in starts or names if any(is_range(cell) for cell in header.cells(c)[:3])]
    if duration is not None:
        ends = []
    elif ranged and not ends:
        starts = ends = ranged
    elif not ends and len(lasting) == 1:
        duration = lasting[0]
    starts = starts or [c for c in names if is_time_name(header.names[c]) and c not in (*ends, duration)][-1:]
    if not sizes or not starts or not (ends or duration is not None):
        lacking = (
            "value_column or offset_f"
            if not sizes
            else "time_column"
            if not starts
            else "end_column or duration_column"
        )
        raise OtherContentError(
            f"{header.table.label} has the columns {header.shown()}. Name four of them premise_id, start, "
            "end "
            f"and offset_f, or set events_format.{lacking}."
        )
    if len(sizes) == len(starts) == max(len(ends), 1) and (len(sizes) == 1 or stated[0]):
        return [Phase(*own) for own in zip(starts, [*ends, None][: len(sizes)], sizes, strict=True)], duration
    return _by_name(header, starts, ends, sizes), None


def _size_columns(header: Header) -> list[int]:
    found = [c for c, name in enumerate(header.words) if _OFFSET.search("".join(name)) and "utc" not in name]
    return [
        c for c in found if header.holds_numbers(c) and not (START_WORDS | END_WORDS) & set(header.words[c])
    ]


def is_range(cell: str) -> bool:
    """Whether a cell holds a start and an end, and not a date, or a time with its UTC offset."""
    return bool(RANGE.fullmatch(cell)) and math.isnan((parse_any(cell) or Stamp()).day)


def _marked(header: Header, marks: frozenset[str]) -> list[int]:
    """Return the columns named with one of these words, preferring times to dates."""
    glued = tuple(marks & {"start", "end"})
    found = [
        c
        for c, name in enumerate(header.words)
        if name and ((marks - {"he", "hb"}) & set(name) or name[0].startswith(glued))
    ]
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
    key, columns = next(
        own
        for own in (("value_column", sizes), ("time_column", starts), ("end_column", ends))
        if len(own[1]) > 1
    )
    raise DoubtError(
        f"{header.table.label} has the columns {header.shown([c for c in columns if c is not None])}. "
        f"Choose one with events_format.{key}. "
        "For several phases in a row, give time_column, end_column and value_column a list each.",
        *({key: header.key(column)} for column in columns),
    )


def time_columns(
    header: Header, column: int, marks: frozenset[str], options: EventsFormat, taken: list[int | None]
) -> TimeColumns:
    """Return the column of times with its columns of dates and zones, if its cells need them."""
    zone = next(
        (c for c, name in enumerate(header.words) if "".join(name) in ZONE_NAMES and c not in taken), None
    )
    if any(re.search(r"\d[-/.]\w+[-/.]\d|\d{4}|^\d{5}", cell) for cell in header.cells(column)[:5]):
        return TimeColumns(stamp=column, zone=zone)
    dates = [c for c in _dates(header) if c != column and any(map(parse_any, header.cells(c)[:5]))]
    dates.sort(key=lambda c: not set(header.words[c]) <= marks | _DATE_WORDS)
    own = [c for c in dates if marks & set(header.words[c]) and set(header.words[c]) <= marks | _DATE_WORDS]
    stated = header.all_named(options, "date_column")
    if not (date := (own[:1] if marks is END_WORDS else []) or stated or own[:1] or dates[:1]):
        remedy = options.remedy("date_column", 'name the column of dates "date"')
        raise OtherContentError(f"{header.table.label} has times of day but no dates. {remedy}")
    return TimeColumns(date=tuple(date), stamp=column, zone=zone)


def called_off(header: Header, options: EventsFormat, notes: Notes) -> dict[str, list[str]]:
    """Return the labels, by column, of events that never happened. Warn of a status that is not known."""
    found, chosen = dict[str, list[str]](), [name.casefold() for name in options.where or ()]
    for column in _status_columns(header):
        if (name := header.names[column]).casefold() in chosen:
            continue
        labels = header.labels(column)
        is_flag = "cancel" in name.lower()
        off = [
            own
            for own in labels
            if (not re.fullmatch("(?i)no?|f(alse)?|0", own) if is_flag else _CALLED_OFF.search(own))
        ]
        found |= {name: off} if off else {}
        if unknown := [own for own in labels if own not in off and not is_flag and not _SENT.match(own)]:
            notes.doubt(
                f"Rows whose {quoted(name)} is {listing(unknown)} were taken as sent. List those that were "
                "in events_format.where.",
                *(
                    {"where": {name: [own for own in labels if own not in left]}}
                    for left in (off, off + unknown)
                ),
            )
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
    choices = [{"id_column": name} for c, name in enumerate(header.names[:8]) if c not in when and name]
    times = [tuple(row[column] for column in when) for row in header.sample]
    remedy = "Set events_format.id_column, or events_format.everyone = true if each row was for every home."
    if (premise := header.id_column(EVENT_IDS)) is not None:
        if id_key(header.names[premise]) not in EVENT_IDS[:-1] and len(set(times)) == len(times):
            doubt = f"{header.shown([premise])} was taken to name premises, not events. {remedy}"
            notes.doubt(doubt, {"id_column": header.names[premise]}, {"everyone": True})
        other = header.without([premise]).id_column(EVENT_IDS[:-1])
        if other is not None and id_key(header.names[premise]) not in PREMISE_IDS:
            doubt = f"Premises were named by {header.shown([premise])}, not by {header.shown([other])}."
            choices = [{"id_column": header.names[column]} for column in (premise, other)]
            notes.doubt(f"{doubt} Set events_format.id_column.", *choices)
        return premise
    if options.everyone is not None or len(set(times)) < len(times):
        raise OtherContentError(
            f"{header.table.label} has no column premise_id among {header.shown()}. {remedy}", *choices
        )
    notes.doubt(
        f"No column names a premise, so each row was taken to be for every home. {remedy}", {"everyone": True}
    )
    return None


def _find_mode(header: Header, options: EventsFormat, size: int | None, notes: Notes) -> int | None:
    """Return the column that says when an offset lowers the setpoint, or None if offsets have their sign."""
    if options.mode_column or options.scale is not None or size is None:
        return header.named(options, "mode_column")
    cells = header.labels(size)
    modes = (c for c in range(len(header.names)) if c != size and not header.holds_numbers(c))
    mode = next(
        (
            c
            for c in modes
            if any(
                re.fullmatch(rf"{LOWERS.pattern}|cool(ing)?|up|raise|increase", own)
                for own in header.cells(c)[:5]
            )
        ),
        None,
    )
    heats = mode is not None and any(map(LOWERS.match, header.labels(mode)))
    is_setback = "setback" in "".join(header.words[size])
    if any(cell.startswith(("-", "+", "\u2212")) for cell in cells) or not (
        heats or (is_setback and mode is None)
    ):
        return None
    raised, lowered = {"scale": 1}, {"scale": -1} if mode is None else {"mode_column": header.names[mode]}
    if heats and is_setback:
        notes.doubt(
            "Setbacks in heating were read as lowering the setpoint. Set events_format.mode_column to "
            "confirm it.",
            lowered,
            raised,
        )
        return mode
    notes.doubt(
        f"{header.shown([size])} was read as raising the setpoint. Set events_format.scale = 1 to confirm "
        "it, or -1 if it lowers it; mode_column serves a log of both.",
        raised,
        lowered,
    )
    return None
