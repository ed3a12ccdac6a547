"""The rank of an input file: where two have the same reading, the one with the higher rank wins.

A file's rank is its modification time when the store first saw its bytes. It keeps that rank when it is
copied, touched or renamed.
"""

import math
from collections.abc import Mapping, Sequence
from posixpath import basename

from pydantic import BaseModel

from tasks.store.filesystem import InputFile


class KnownFile(BaseModel, frozen=True):
    """What the store remembers of one input file.

    `version` and `modified` are those that the log has for its bytes. `stamp` is its version, and `present`
    whether it was there, when the files were last listed. A file that only an earlier release has read has no
    `size` or `sha256`.
    """

    stamp: str
    version: str
    modified: float
    size: int | None = None
    sha256: str | None = None
    present: bool = True


def recognise(
    files: Mapping[str, InputFile], known: Mapping[str, KnownFile], elsewhere: Sequence[KnownFile]
) -> dict[str, KnownFile]:
    """Return a feed's `known` files, updated for a new listing of its `files`.

    `elsewhere` are other feeds' files, so that a file that has moved between feeds keeps its rank.
    """
    gone = [file for name, file in known.items() if name not in files]
    found = {}
    for name, file in files.items():
        if name not in known or known[name].stamp != file.version:
            found[name] = _describe(file, known.get(name), gone)
    # A file counts as renamed only if its bytes have just left another name. Otherwise it is a new delivery.
    replaced = [known[name] for name in found if name in known and known[name].sha256 != found[name].sha256]
    ranks = {file.sha256: file.modified for file in (*elsewhere, *gone, *replaced) if file.present}
    # A file that comes back under its own name, in whichever folder, has been archived or restored.
    archived = {
        (basename(name), file.sha256): file.modified for name, file in known.items() if name not in files
    }
    for name, now in found.items():
        rank = archived.get((basename(name), now.sha256), ranks.get(now.sha256))
        if rank is not None and now.version == now.stamp:
            found[name] = now.model_copy(update={"modified": rank})
    return {
        name: file if file.present == (name in files) else file.model_copy(update={"present": name in files})
        for name, file in {**known, **found}.items()
    }


def _describe(file: InputFile, before: KnownFile | None, gone: Sequence[KnownFile]) -> KnownFile:
    rivals = [old for old in gone if old.modified >= file.modified and 0 < (old.size or 0) < file.size]
    hashes = file.sha256({old.size or 0 for old in rivals})
    if before and before.sha256 == hashes[file.size]:
        return before.model_copy(update={"stamp": file.version})
    # A vanished file that held just the start of this one was a half-written copy, so this one must outrank
    # it.
    drafts = [math.nextafter(old.modified, math.inf) for old in rivals if old.sha256 == hashes[old.size or 0]]
    return KnownFile(
        stamp=file.version,
        version=file.version,
        modified=max([file.modified, *drafts]),
        size=file.size,
        sha256=hashes[file.size],
    )
