"""Sources, the versions of input files that were read, and the rule by which one replaces another."""

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import PurePosixPath
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel

from tasks.days import Span
from tasks.store.filesystem import is_unfinished
from tasks.store.objects import DATA

Kind = Literal["meter", "weather"]

_ALL_TIME = Span(-(2**62), 2**62)
_COPIED_SECONDS = 10


class Part(BaseModel, frozen=True):
    """One Parquet file of a meter source, and the premise keys in it (both ends included)."""

    name: str
    first_key: int
    last_key: int


class Contents(BaseModel, frozen=True):
    """A summary of what a file held.

    All its readings lie in `span`. `bulk` runs from the median start to the median end of its premises or
    stations.
    """

    span: Span
    bulk: Span
    readings: int
    warnings: tuple[str, ...]
    parts: tuple[Part, ...] = ()
    lowest_keys: tuple[int, ...] = ()  # enough to estimate how many premises several files have between them
    checksum: int = 0
    stated: str = ""  # the keys of its format table, as JSON; empty if an earlier release read it
    mapping: str = ""  # those keys and the detected ones


class Source(BaseModel, frozen=True):
    """One version of one input file, as read with one set of options, or a remainder of one.

    A remainder is the part of an earlier version that a later version did not supersede.
    """

    id: str  # ids sort in the order of reading
    kind: Kind
    setting: str  # the file, folder or glob that the settings named
    file: str
    version: str
    options: str
    modified: float
    contents: Contents
    supersedes: tuple[str, ...] = ()  # earlier versions whose every reading is in this one or in a remainder
    shrinkage: str | None = None  # a warning about readings that earlier versions had and this one lacks
    first_file: str | None = None  # the name under which its readings first came, if that was another
    # Only the first release set these two fields, and it did so without comparing the readings.
    replaces: str | None = None  # the id of an earlier version that no longer counts at all
    covers: Span | None = None  # the time in which no earlier version counts

    @property
    def name(self) -> str:
        return PurePosixPath(self.file).name

    @property
    def folder(self) -> str:
        return f"{DATA}/{self.id}"

    @property
    def part_keys(self) -> list[str]:
        return [self.key(part.name) for part in self.contents.parts]

    def key(self, name: str) -> str:
        return f"{self.folder}/{name}"

    def in_place_of(self, other: "Source") -> "Source":
        """Return this source, a rereading of the bytes of `other`, with its links to earlier versions."""
        claims = {name: getattr(other, name) for name in ("supersedes", "shrinkage", "replaces", "covers")}
        return self.model_copy(update=claims)


@dataclass(frozen=True)
class Stretch:
    """A source, and the span of time in which its readings count."""

    source: Source
    span: Span

    def clipped(self, to: Span) -> "Stretch | None":
        span = self.span.overlap(to)
        return Stretch(self.source, span) if span else None


def new_id(order: int) -> str:
    """A unique id that sorts by `order`, which is a time in nanoseconds."""
    return f"{order:019d}-{uuid.uuid4().hex[:8]}"


def extent(starts: ArrayLike, ends: ArrayLike) -> tuple[Span, Span]:
    """A file's `span` and `bulk`, from when the readings of each premise or station start and end."""
    starts, ends = np.sort(starts), np.sort(ends)
    if not len(starts):
        return Span(0, 0), Span(0, 0)
    middle = (len(starts) - 1) // 2
    return Span(int(starts[0]), int(ends[-1])), Span(int(starts[middle]), int(ends[-1 - middle]))


def stretches(sources: Sequence[Source]) -> list[Stretch]:
    """Return the stretches in which `sources`, given in order of reading, count, from lowest rank up."""
    found: list[Stretch] = []
    unclaimed: dict[str, list[Span]] = {}  # by file: the time that no later version covers
    for source in reversed(_standing(sources)):
        free = unclaimed.get(source.file, [_ALL_TIME])
        whole = Stretch(source, hull(source.contents.span, source.covers))
        found += [part for span in free if (part := whole.clipped(span))]
        if source.covers:
            unclaimed[source.file] = _without(free, source.covers)
    return _by_precedence(found)


def unrepeated(sources: Sequence[Source]) -> list[Source]:
    """Return the sources that may hold the only copy of a reading.

    Superseded sources are left out. If the same version of a file was read twice, only the last is kept.
    """
    superseded = {earlier for source in sources for earlier in source.supersedes}
    last_reading = {(source.file, source.version): source.id for source in sources}
    return [s for s in sources if s.id not in superseded and s.id == last_reading[s.file, s.version]]


def _standing(sources: Sequence[Source]) -> list[Source]:
    replaced = {source.replaces for source in sources}
    return [source for source in unrepeated(sources) if source.id not in replaced]


def _without(spans: Sequence[Span], taken: Span) -> list[Span]:
    before, after = Span(_ALL_TIME.start, taken.start), Span(taken.end, _ALL_TIME.end)
    return [rest for span in spans for side in (before, after) if (rest := span.overlap(side))]


def _by_precedence(found: Sequence[Stretch]) -> list[Stretch]:
    """Sort stretches by their sources' modification times, so that the one that wins comes last.

    A file's versions keep their order even if one comes back with an old date. A file whose name marks it as
    unfinished loses to all others.
    """
    modified: dict[str, float] = {}
    rank = {}
    for source in sorted({stretch.source for stretch in found}, key=lambda source: source.id):
        modified[source.file] = max(source.modified, modified.get(source.file, source.modified))
        rank[source.id] = (
            not is_unfinished(source.file),
            modified[source.file],
            source.first_file or source.file,
            source.id,
        )
    return sorted(found, key=lambda stretch: rank[stretch.source.id])


def doubtful_ranks(found: Sequence[Stretch]) -> list[str]:
    """A warning for each small file that loses to a large one dated within moments of it.

    That is how a correction looks if the store first met both in a copy that kept no file times.
    """
    sources = list(dict.fromkeys(stretch.source for stretch in found))
    warnings = []
    last_with = {source.contents.checksum: source for source in sources}
    for position, small in enumerate(sources):
        own = small.contents
        if last_with[own.checksum] is not small:  # It has been delivered again since.
            continue
        for large in islice(sources, position + 1, None):
            if large.modified - small.modified > _COPIED_SECONDS:
                break
            theirs = large.contents
            if (
                2 * own.readings < theirs.readings
                and theirs.span.overlap(own.span) == own.span
                and large.file != small.file
                and not set(own.lowest_keys).isdisjoint(theirs.lowest_keys)
            ):
                warnings.append(
                    f"{large.name} overrides {small.name}, though it is dated only moments later. If the "
                    f"second is a correction that lost its date in a copy, put a copy beside it."
                )
                break
    return warnings


def hull(span: Span, other: Span | None) -> Span:
    return Span(min(span.start, other.start), max(span.end, other.end)) if other else span
