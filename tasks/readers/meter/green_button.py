"""Green Button (NAESB ESPI) XML: an Atom feed whose entries refer to each other by links."""

import re
from array import array
from dataclasses import dataclass, field
from xml.parsers import expat

import numpy as np

from tasks.errors import InputError
from tasks.readers.meter.spool import Convention, Spool
from tasks.readers.notes import Notes, OtherContentError
from tasks.readers.options import MeterFormat
from tasks.readers.tables.text import MAX_LINE_BYTES, utf8_blocks
from tasks.readers.tables.unpacking import Member

MAX_XML_DEPTH = 64

_WATT_HOURS, _WATTS = "72", "38"
_SERVICES = {"1": "gas", "2": "water"}
_COMMODITIES = {"7": "gas", "8": "gas", "9": "water"}
_UNITS = {"169": "gas", "119": "gas", "42": "gas or water", "128": "water", "73": "reactive power"}
_FORWARD, _NET, _REVERSE = "1", "4", "19"
# The accumulation behaviours bulkQuantity, continuousCumulative, cumulative and summation.
_RUNNING_TOTALS = ("1", "2", "3", "9")
_RESOURCES = ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
_FIELDS = ("kind", "uom", "powerOfTenMultiplier", "flowDirection", "commodity", "accumulationBehaviour")


@dataclass
class _Entry:
    resource: str = ""
    links: dict[str, list[str]] = field(default_factory=dict)
    fields: dict[str, str] = field(default_factory=dict)
    numbers: "array[float]" = field(default_factory=lambda: array("d"))  # start, duration, value, ...

    @property
    def address(self) -> str:
        return self.links.get("self", [""])[0]


class _Feed:
    """Gathers entries as expat reports elements, without building a tree."""

    def __init__(self, label: str) -> None:
        self.entries = [_Entry()]
        self._label = label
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
        self._text = ""
        if len(self._path) > MAX_XML_DEPTH:
            raise self._error(f"elements are nested deeper than the limit of {MAX_XML_DEPTH}")
        entry = self.entries[-1]
        if name == "entry" or (name in _RESOURCES and entry.resource not in ("", name)):
            self.entries.append(entry := _Entry())
        if name in _RESOURCES:
            entry.resource = name
        elif name == "link":
            entry.links.setdefault(attributes.get("rel", ""), []).append(
                attributes.get("href", "").rstrip("/")
            )

    def _characters(self, text: str) -> None:
        self._text = (self._text + text)[:1000]

    def _end(self, _tag: str) -> None:
        name, entry, text = self._path.pop(), self.entries[-1], self._text.strip()
        parent = self._path[-1] if self._path else ""
        if parent == "timePeriod" or (parent == "IntervalReading" and name == "value"):
            self._reading[name] = text
        elif name == "IntervalReading":
            reading, self._reading = self._reading, {}
            try:
                numbers = [reading["start"], reading.get("duration") or "0", reading.get("value") or "nan"]
                entry.numbers.extend([float(number) for number in numbers])
            except (KeyError, ValueError):
                raise self._error(
                    "a reading lacks its start, or holds something that is not a number"
                ) from None
        elif name in _FIELDS and parent in ("ReadingType", "ServiceCategory"):
            entry.fields[name] = text


def read_green_button(source: Member, options: MeterFormat, spool: Spool, notes: Notes) -> None:
    """Add the feed's electric interval readings. Usage summaries are not readings."""
    entries = _parse(source, options, notes)
    by_resource = {name: [entry for entry in entries if entry.resource == name] for name in _RESOURCES}
    owners = {name: _Owners(found) for name, found in by_resource.items()}
    streams: dict[tuple[int, int], tuple[_Entry, _Entry, _Entry, list[_Entry]]] = {}
    for block in (entry for entry in entries if entry.numbers):
        reading = owners["MeterReading"].of(block, source.label)
        point = owners["UsagePoint"].of(reading if reading.links else block, source.label)
        kind = owners["ReadingType"].named_by(reading, source.label)
        streams.setdefault((id(point), id(reading)), (point, reading, kind, []))[3].append(block)
    if not streams:
        raise OtherContentError(
            f"{source.label} is XML without Green Button interval readings. Download those."
        )
    others = {key: _other_content(point, kind) for key, (point, _, kind, _) in streams.items()}
    if all(others.values()):
        raise OtherContentError(
            f"{source.label} holds {next(iter(others.values()))}, not electricity use by interval. "
            "Download the electric meter's interval data."
        )
    for other in filter(None, others.values()):
        notes.warn(f"Readings of {other} were set aside.")
    electric = [stream for key, stream in streams.items() if not others[key]]
    names = _premise_names(list({id(point): point for point, *_ in electric}.values()), source.stem)
    kinds: dict[int, list[_Entry]] = {}
    for point, _, kind, _ in electric:
        kinds.setdefault(id(point), []).append(kind)
    for point, _, kind, blocks in electric:
        if not _is_redundant(kind, kinds[id(point)]):
            _add(source.label, spool.premise(names[id(point)]), kind, blocks, spool, notes)
    notes.fact("format", "Green Button XML")
    notes.fact("zone", "UTC")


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


def _other_content(point: _Entry, kind: _Entry) -> str | None:
    """What a stream holds, unless it is electricity by interval."""
    service, unit = point.fields.get("kind", "0"), kind.fields.get("uom")
    if other := _SERVICES.get(service) or _COMMODITIES.get(kind.fields.get("commodity", "")):
        return other
    if unit not in (_WATT_HOURS, _WATTS) or service != "0":
        return _UNITS.get(unit or "", "readings in an unknown unit")
    return None


def _is_redundant(kind: _Entry, rivals: list[_Entry]) -> bool:
    """Whether other streams of the usage point hold the same energy in a better form."""
    if kind.fields["uom"] == _WATTS and any(rival.fields["uom"] == _WATT_HOURS for rival in rivals):
        return True
    is_total = [entry.fields.get("accumulationBehaviour") in _RUNNING_TOTALS for entry in (kind, *rivals)]
    if is_total[0] and not all(is_total):
        return True
    flows = {rival.fields.get("flowDirection") for rival in rivals}
    is_net = kind.fields.get("flowDirection") == _NET
    return is_net if {_FORWARD, _REVERSE} <= flows else _NET in flows and not is_net


def _premise_names(points: list[_Entry], stem: str) -> dict[int, str]:
    """Each usage point's own number. A feed's only point, numbered 1 or so, is named after the file."""
    names: dict[int, str] = {}
    for number, point in enumerate(points, 1):
        parts = re.findall(r"(?i)(?:customer|account|user|usagepoint)/([^/]+)", point.address)
        own = parts[-1] if parts else ""
        if len(own) < 5 or not re.search(r"\d", own):
            owner = parts[0] if len(parts) > 1 and len(parts[0]) >= 5 else stem
            own = owner if len(points) == 1 else f"{owner}-{own or number}"
        names[id(point)] = own if own not in names.values() else f"{own}-{number}"
    return names


def _add(label: str, premise: int, kind: _Entry, blocks: list[_Entry], spool: Spool, notes: Notes) -> None:
    start, seconds, values = np.concatenate([block.numbers for block in blocks]).reshape(-1, 3).T
    exponent = kind.fields.get("powerOfTenMultiplier") or "0"
    sound = (start > 3e8) & (start < 4.1e9) & (seconds >= 0) & ~np.isinf(values)
    if (
        not re.fullmatch(r"[+-]?\d{1,2}", exponent)
        or not sound.any()
        or ((seconds > 0) & (seconds < 60)).any()
    ):
        raise InputError(f"{label} has readings with impossible times or multipliers. Download it again.")
    notes.count("Readings with an impossible time or value, set aside", np.count_nonzero(~sound))
    is_export, is_power = kind.fields.get("flowDirection") == _REVERSE, kind.fields["uom"] == _WATTS
    kilo = values[sound] * 10.0 ** int(exponent) / 1000
    spool.add(
        np.abs(kilo) if is_export else kilo,
        premise=premise,
        minute=np.rint(start[sound] / 60),
        minutes=np.minimum(np.rint(seconds[sound] / 60), 2**14),
        stream=is_export,
        convention=spool.convention(Convention(is_power=is_power)),
    )
    notes.fact("unit", ("W" if is_power else "Wh") + (f" x 10^{exponent}" if int(exponent) else ""))
