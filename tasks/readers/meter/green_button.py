"""Green Button (NAESB ESPI) XML: an Atom feed whose entries refer to each other by links."""

import re
from array import array
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from xml.parsers import expat

import numpy as np

from tasks.errors import InputError
from tasks.readers.meter.spool import Convention, Spool
from tasks.readers.notes import Notes, OtherContentError
from tasks.readers.options import MeterFormat, parse_zone
from tasks.readers.tables.measures import SCALES, unit_in
from tasks.readers.tables.text import MAX_LINE_BYTES, utf8_blocks
from tasks.readers.tables.unpacking import Member
from tasks.readers.times.clock import DAY_MINUTES, utc_offset

MAX_XML_DEPTH = 64

_WATT_HOURS, _WATTS = "72", "38"
_SERVICES = {"1": "gas", "2": "water"}
_COMMODITIES = {"7": "gas", "8": "gas", "9": "water"}
_UNITS = {"169": "gas", "119": "gas", "42": "gas or water", "128": "water", "73": "reactive power"}
_FORWARD, _NET, _REVERSE, _TOTAL = "1", "4", "19", "20"  # The total is forward plus reverse.
# These rules start daylight saving on the second Sunday of March, which no place on Greenwich time does.
_AMERICAN_RULES = ("360E", "328E")
# The accumulation behaviours bulkQuantity, continuousCumulative, cumulative and summation.
_RUNNING_TOTALS = ("1", "2", "3", "9")
# The qualities edited by hand, from a reference day, interpolated, questionable and forecast.
_ESTIMATES = ("7", "8", "9", "10", "12")
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock", "LocalTimeParameters")
_DESCRIPTIONS = ("ReadingType", "ServiceCategory", "LocalTimeParameters", "interval")


@dataclass(eq=False)
class _Entry:
    resource: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    # For each reading: start, duration, value, how many steps it comes after that start, and 1 if estimated.
    numbers: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def address(self) -> str:
        return self.links.get("self", [""])[0]


@dataclass(frozen=True)
class _Stream:
    """The interval blocks of one usage point that share a `kind`: the fields of their ReadingType."""

    point: _Entry
    kind: dict[str, str]
    blocks: list[_Entry]

    @property
    def flow(self) -> str:
        return self.kind.get("flowDirection", "")


class _Feed:
    """Gathers entries as expat reports elements, without building a tree."""

    def __init__(self, label: str) -> None:
        self.entries = [_Entry()]
        self.root = ""
        self._label = label
        self._place = 0
        self._path: list[str] = []
        self._text = ""
        self._reading: dict[str, str] = {}
        self.parser = expat.ParserCreate("utf-8")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    def _error(self, problem: str) -> InputError:
        line = self.parser.CurrentLineNumber
        return InputError(f"{self._label}, line {line}: {problem}. Download the Green Button file again.")

    def _refuse_doctype(self, name: str, *_: object) -> None:
        if name.lower() == "html":
            raise OtherContentError(f"{self._label} is a web page, not data. Download the file again.")
        raise self._error("a DOCTYPE may declare XML entities, which are never expanded")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        self._path.append(name)
        self._text, self.root = "", self.root or name
        if len(self._path) > MAX_XML_DEPTH:
            raise self._error(f"elements are nested deeper than the limit of {MAX_XML_DEPTH}")
        entry = self.entries[-1]
        if name == "entry" or (name in _RESOURCES and entry.resource not in ("", name)):
            self.entries.append(entry := _Entry())
        elif name == "interval" and "unitOfMeasure" in entry.fields:  # The block has its own unit.
            self.entries.append(entry := _Entry(entry.resource, entry.links))
        if name in _RESOURCES:
            entry.resource, self._place = name, 0
            entry.fields.pop("start", None)
        elif name == "link":
            address = attributes.get("href", "").rstrip("/")
            entry.links.setdefault(attributes.get("rel", ""), []).append(address)

    def _characters(self, text: str) -> None:
        self._text = (self._text + text)[:1000]

    def _end(self, _tag: str) -> None:
        name, entry, text = self._path.pop(), self.entries[-1], self._text.strip()
        parent = self._path[-1] if self._path else ""
        if parent == "timePeriod" or (parent == "IntervalReading" and name == "value"):
            self._reading[name] = text
        elif parent == "ReadingQuality" and text in _ESTIMATES:
            self._reading["estimated"] = text
        elif name == "IntervalReading":
            reading, self._reading = self._reading, {}
            try:
                start = reading.get("start") or entry.fields["start"]
                numbers = [start, reading.get("duration") or "0", reading.get("value") or "nan"]
                entry.numbers.extend([*map(float, numbers), 0 if "start" in reading else self._place])
                entry.numbers.append("estimated" in reading)
            except (KeyError, ValueError):
                raise self._error("a reading has no start, or a cell that is not a number") from None
            self._place += 1
        elif parent in _DESCRIPTIONS:
            entry.fields[name] = text
            self._place = 0 if name == "start" else self._place


def read_green_button(
    source: Member,
    default_name: Callable[[], str],
    options: MeterFormat,
    local: tzinfo | None,
    spool: Spool,
    notes: Notes,
) -> None:
    """Add the feed's electric interval readings. Usage summaries are not readings."""
    entries = _parse(source, options, notes)
    streams = _streams(entries, source.label, options)
    others = [_other_content(stream) for stream in streams]
    if all(others):
        raise OtherContentError(
            f"{source.label} holds {others[0]}, not electricity use by interval. "
            "Download the electric meter's interval data."
        )
    for other in filter(None, others):
        notes.warn(f"Readings of {other} were set aside.")
    by_point: dict[_Entry, list[_Stream]] = {}
    for stream in (stream for stream, other in zip(streams, others, strict=True) if not other):
        by_point.setdefault(stream.point, []).append(stream)
    clock = next((entry.fields for entry in entries if entry.resource == "LocalTimeParameters"), {})
    first = min(min(block.numbers[::5]) for own in by_point.values() for block in own[0].blocks)
    zone = _zone(source.label, clock, first, options, local, notes)
    for point, name in _premise_names(list(by_point), default_name).items():
        rivals = by_point[point]
        kept = [stream for stream in rivals if not _is_redundant(stream, rivals)]
        flows = {stream.flow for stream in kept}
        if flows == {_TOTAL}:
            notes.warn("The only readings are totals of import and export, which were taken as import.")
        elif flows.isdisjoint({_REVERSE, _NET}):
            notes.count("Totals of import and export, set aside", sum(s.flow == _TOTAL for s in rivals))
        for stream in kept:
            _add(spool.premise(name), stream, _TOTAL in flows, zone, spool, notes)
    notes.fact("format", "Green Button XML")
    notes.fact("zone", str(zone or "UTC"))


def _streams(entries: list[_Entry], label: str, options: MeterFormat) -> list[_Stream]:
    owners = {name: _Owners([entry for entry in entries if entry.resource == name]) for name in _RESOURCES}
    points: dict[str, _Entry] = {}
    streams: dict[tuple[object, ...], _Stream] = {}
    for block in (entry for entry in entries if entry.numbers):
        reading = owners["MeterReading"].of(block, label)
        if number := block.fields.get("servicePointId"):
            point = points.setdefault(number, _Entry(links={"self": [f"UsagePoint/{number}"]}))
        else:
            point = owners["UsagePoint"].of(reading if reading.links else block, label)
        kind = _reading_type(owners["ReadingType"].named_by(reading, label), block, options)
        streams.setdefault((point, reading, *kind.items()), _Stream(point, kind, [])).blocks.append(block)
    if not streams:
        raise OtherContentError(f"{label} is XML without Green Button interval readings. Download those.")
    return list(streams.values())


def _reading_type(stated: _Entry, block: _Entry, options: MeterFormat) -> dict[str, str]:
    """Return the ReadingType's fields, with missing ones taken from the block, or else the settings."""
    step = block.fields.get("secondsPerInterval") or str(60 * (options.minutes or 0))
    kind = {"intervalLength": step, "service": block.fields.get("serviceType", "").lower()}
    named = block.fields.get("unitOfMeasure") or options.unit or ""
    if "uom" not in stated.fields and (unit := unit_in(named)) in SCALES:
        kind["uom"] = _WATTS if unit.endswith("W") else _WATT_HOURS
        kind["powerOfTenMultiplier"] = {"k": "3", "M": "6"}.get(unit[0], "0")
    elif named:
        kind["uom"] = named
    return kind | {name: text for name, text in stated.fields.items() if text}


def _zone(
    label: str, clock: dict[str, str], first: float, options: MeterFormat, local: tzinfo | None, notes: Notes
) -> tzinfo | None:
    """Return the zone whose local time the stamps show, or None if they are UTC as the standard asks."""
    minute = int(first // 60) if 3e8 < first < 4.1e9 else 1
    at_midnight = minute % DAY_MINUTES == 0
    if options.timezone and (at_midnight or clock.get("tzOffset", "0") == "0"):
        return parse_zone(options.timezone)
    if options.timezone:
        notes.warn("meter_format.timezone was not applied: the file has its own offset, and true UTC times.")
        return None
    if local and (minute + utc_offset(local, minute)) % DAY_MINUTES == 0:
        return None
    remedy = 'Set meter_format.timezone to the clock that they show: "UTC", or the local zone.'
    if clock.get("tzOffset") == "0" and clock.get("dstStartRule", "").upper().startswith(_AMERICAN_RULES):
        if not local:
            raise InputError(f"{label} has American summer time but no offset from UTC. {remedy}")
        notes.warn(f"Times were read as local, as the file has American summer time but no offset. {remedy}")
        return local
    if local and at_midnight:
        notes.warn(f"Times were read as UTC, but begin at midnight there, as local ones would. {remedy}")
    return None


def _parse(source: Member, options: MeterFormat, notes: Notes) -> list[_Entry]:
    feed, fed = _Feed(source.label), 0
    try:
        for block in utf8_blocks(source, options, notes):
            block = block if fed else block.lstrip()
            feed.parser.Parse(block, False)
            fed += len(block)
            if fed - feed.parser.CurrentByteIndex > 4 * MAX_LINE_BYTES:
                raise InputError(f"{source.label} has an XML tag that never ends. Download it again.")
        feed.parser.Parse(b"", True)
    except expat.ExpatError as error:
        if feed.root not in ("feed", "entry") and not any(entry.resource for entry in feed.entries):
            raise OtherContentError(f"{source.label} is a web page, not data. Download it again.") from error
        raise InputError(f"{source.label} is not well-formed XML ({error}). Download it again.") from error
    return feed.entries


class _Owners:
    """Finds the entry of one resource to which another entry belongs."""

    def __init__(self, entries: list[_Entry]) -> None:
        self._entries = entries
        self._by_address = {entry.address: entry for entry in entries if entry.address}
        self._by_related = {link: entry for entry in entries for link in entry.links.get("related", [])}

    def of(self, child: _Entry, label: str) -> _Entry:
        for link in (*child.links.get("up", []), child.address):
            if link in self._by_related:
                return self._by_related[link]
            while link := link.rpartition("/")[0]:
                if link in self._by_address:
                    return self._by_address[link]
        return self._only(label)

    def named_by(self, reading: _Entry, label: str) -> _Entry:
        named = (self._by_address.get(link) for link in reading.links.get("related", []))
        return next(filter(None, named), None) or self.of(reading, label)

    def _only(self, label: str) -> _Entry:
        if len(self._entries) > 1:
            raise InputError(
                f"{label} does not link its readings to one of its {self._entries[0].resource} entries. "
                "Download the file again, one meter at a time."
            )
        self._entries = self._entries or [_Entry()]
        return self._entries[0]


def _other_content(stream: _Stream) -> str | None:
    """Describe what a stream holds, for a message, or return None if it is electricity by interval."""
    service, unit = stream.point.fields.get("kind", "0"), stream.kind.get("uom")
    if other := _SERVICES.get(service) or _COMMODITIES.get(stream.kind.get("commodity", "")):
        return other
    if stream.kind["service"] in _SERVICES.values():
        return stream.kind["service"]
    if unit is None:
        return "readings without a unit (which meter_format.unit can give)"
    if unit not in (_WATT_HOURS, _WATTS) or service != "0":
        return _UNITS.get(unit, "readings in an unknown unit")
    return None


def _is_redundant(stream: _Stream, rivals: list[_Stream]) -> bool:
    """Whether other streams of the usage point hold the same energy in a better form."""
    if stream.kind["uom"] == _WATTS and any(rival.kind["uom"] == _WATT_HOURS for rival in rivals):
        return True
    is_running = [own.kind.get("accumulationBehaviour") in _RUNNING_TOTALS for own in (stream, *rivals)]
    if is_running[0] and not all(is_running):
        return True
    flows = {rival.flow for rival in rivals}
    if stream.flow == _TOTAL:
        return not flows <= {_TOTAL, _REVERSE}
    return stream.flow == _NET if {_FORWARD, _REVERSE} <= flows else _NET in flows and stream.flow != _NET


def _premise_names(points: list[_Entry], default_name: Callable[[], str]) -> dict[_Entry, str]:
    """Name each usage point by its number or, if that is no real id (such as 1), by its account or file."""
    names: dict[_Entry, str] = {}
    for number, point in enumerate(points, 1):
        parts = re.findall(r"(?i)(?:customer|account|user|usagepoint)/([^/]+)", point.address)
        own = parts[-1] if parts else ""
        if len(own) < 5 or not re.search(r"\d", own):
            owner = parts[0] if len(parts) > 1 and len(parts[0]) >= 5 else default_name()
            own = owner if len(points) == 1 else f"{owner}-{own or number}"
        names[point] = own if own not in names.values() else f"{own}-{number}"
    return names


def _add(
    premise: int, stream: _Stream, has_total: bool, zone: tzinfo | None, spool: Spool, notes: Notes
) -> None:
    kind, label = stream.kind, spool.label
    numbers = np.concatenate([block.numbers for block in stream.blocks])
    start, seconds, values, place, estimated = numbers.reshape(-1, 5).T
    step = int(kind["intervalLength"]) if kind["intervalLength"].isdecimal() else 0
    if place.any():
        seconds = np.where(seconds == 0, step, seconds)
        if not seconds[place > 0].all():
            raise InputError(f"{label} has readings with neither times nor a step. Set meter_format.minutes.")
        start = start + place * seconds
    exponent = kind.get("powerOfTenMultiplier", "0")
    sound = (start > 3e8) & (start < 4.1e9) & (seconds >= 0) & ~np.isinf(values)
    too_short = (seconds > 0) & (seconds < 60)
    if not re.fullmatch(r"[+-]?\d{1,2}", exponent) or not sound.any() or too_short.any():
        raise InputError(f"{label} has readings with impossible times or multipliers. Download it again.")
    notes.count("Readings with an impossible time or value, set aside", np.count_nonzero(~sound))
    is_export, is_power = stream.flow == _REVERSE, kind["uom"] == _WATTS
    kilo = values[sound] * 10.0 ** int(exponent) / 1000
    fields = {
        "premise": premise,
        "estimated": estimated[sound] > 0,
        "minute": np.rint(start[sound] / 60),
        "minutes": np.minimum(np.rint(seconds[sound] / 60), 2**14),
        "convention": spool.convention(Convention(zone, is_power=is_power)),
    }
    spool.add(np.abs(kilo) if is_export else kilo, stream=is_export, **fields)
    if is_export and has_total:  # Import is the total less export, so add export as a negative register.
        spool.add(-np.abs(kilo), stream=2, **fields)
    notes.fact("unit", ("W" if is_power else "Wh") + (f" x 10^{exponent}" if int(exponent) else ""))
