"""How a new version of a file follows earlier ones: it supersedes only the readings that it repeats."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from tasks.digest import digest_rows
from tasks.store.history.sources import Source, new_id, unrepeated
from tasks.store.history.superseded import Omissions, Reader, coverage, write_remainder
from tasks.store.history.temperatures import READINGS

# A rolling export varies a little in size. One with fewer readings than this share of the last has shrunk.
_AS_FULL = 0.9


def supersede(new: Source, versions: Sequence[Source], stored: Reader, staging: Path) -> list[Source]:
    """Return the sources to log when `new` follows `versions`: any remainders, and then `new` itself.

    A remainder is the part of an earlier version that `new` does not supersede. It repeats readings that are
    already stored, so the history does not change until `new` is logged.
    """
    if not versions:
        return [new]
    previous = versions[-1]
    if new.version == previous.version:
        return [new.in_place_of(previous)]
    shrunk = previous if new.contents.readings < _AS_FULL * previous.contents.readings else None
    set_aside = {source.replaces for source in versions}
    left_behind = {source.id for source in versions if source is not shrunk and _has_moved_on(new, source)}
    rivals = [
        source
        for source in unrepeated(versions)
        if source.id not in left_behind
        or source.id in set_aside
        or source.contents.span.overlap(new.contents.span)
    ]
    if not rivals:
        return [new]
    covered, lost = coverage(new, stored), Omissions()
    remainders, superseded = [], []
    for earlier in rivals:
        # The remainder takes the place of `earlier` in the order of reading.
        remainder_id = new_id(int(earlier.id.partition("-")[0]))
        folder = staging / remainder_id
        folder.mkdir()
        since = new.contents.bulk.start if earlier.id in left_behind else earlier.contents.span.start
        contents = write_remainder(earlier, stored, covered, folder, lost, since)
        if contents is not None:
            superseded.append(earlier.id)
        if contents is not None and contents.readings:
            identity = {
                "id": remainder_id,
                "version": f"{earlier.id} less {new.version}",
                "contents": contents.model_copy(
                    update=earlier.contents.model_dump(include={"stated", "mapping"})
                ),
            }
            described = earlier.model_dump(
                include={"kind", "setting", "file", "options", "modified", "first_file"}
            )
            remainders.append(Source.model_validate(described | identity))
        else:
            shutil.rmtree(folder)
    claims = {"supersedes": tuple(superseded), "shrinkage": lost.warning(new.kind)}
    return [*remainders, new.model_copy(update=claims)]


def same_readings(source: Source, other: Source, stored: Reader) -> bool:
    own, theirs = source.contents, other.contents
    if (own.span, own.readings, own.checksum) != (theirs.span, theirs.readings, theirs.checksum):
        return False
    if source.kind == "meter":
        return True
    columns = ["station_id", "timestamp", "temp_f"]
    first, second = (table.select(columns).to_pandas() for table in stored.read([source, other], READINGS))
    return digest_rows(first.set_index(columns[:2])) == digest_rows(second.set_index(columns[:2]))


def first_seen(versions: Sequence[Source], namesakes: Sequence[Source], stored: Reader) -> float:
    """Return the date that a file had when the readings of its last version first came.

    An earlier release logged a copied file as a new version, or in a new history, with the date of the copy.
    `namesakes` are the last versions of files with the same name, from the histories that began earlier.
    """
    first = versions[-1]
    elsewhere = [source for source in namesakes if source.setting != first.setting]
    for earlier in reversed([*elsewhere[-1:], *versions[:-1]]):
        if not same_readings(first, earlier, stored):
            break
        first = earlier
    return first.modified


def _has_moved_on(new: Source, earlier: Source) -> bool:
    """Return whether `new` starts and ends later, like a rolling export that drops old days on purpose."""
    now, before = new.contents.bulk, earlier.contents.bulk
    return now.start > before.start and now.end > before.end
