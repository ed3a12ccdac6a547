"""The append-only log of sources, and the staging of new ones.

A source's data goes to `history/data/<id>/`, and then its entry to `history/log/<id>.json`. Neither is
ever changed, so runs need no lock: at worst two of them read one file twice. A meter source's parts may later
move into packs.
"""

import os
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from tasks.errors import RunError
from tasks.store.filesystem import InputFile
from tasks.store.history.packs import Catalogue
from tasks.store.history.sources import Contents, Kind, Source, Stretch, new_id, stretches
from tasks.store.history.versions import succeed
from tasks.store.objects import DATA, LOG, Store

HandOut = Callable[[list[tuple[InputFile, str]]], list[Contents | None]]


class Staging:
    """Sources that stay out of the log until every input has proved good, so that a mistake changes nothing.

    Their data is on local disk, or already in the store if a worker read the file.
    """

    def __init__(self, store: Store, folder: Path) -> None:
        self.new: list[Source] = []
        self.catalogue = Catalogue(store)
        self._entries: list[Source] = []  # the new sources, each after the remainders that it leaves
        self._store, self._folder = store, folder
        self._present: set[str] = set()
        self._handed_out: list[str] = []
        self._is_new = store.is_local and not Path(store.url).exists()
        self._versions: dict[tuple[Kind, str], dict[str, list[Source]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._order = 0
        for source in read_log(store):
            self._versions[source.kind, source.setting][source.file].append(source)
            self._order = int(source.id.partition("-")[0])

    def update(
        self,
        kind: Kind,
        setting: str,
        files: Sequence[InputFile],
        options: str,
        read: Callable[[InputFile, Path], Contents],
        hand_out: HandOut | None = None,
    ) -> None:
        """Stage the files that are new, have changed, or were last read with other options.

        `read` writes a file's data to the folder that it is given. Several files are first offered to
        `hand_out`, each with a folder in the store. It gives None for those that it leaves to `read`.
        """
        history = self._versions[kind, self._portable(setting)]
        names = {file: self._portable(file.url) for file in files}
        known = {name: (own[-1].version, own[-1].options) for name, own in history.items() if own}
        ids = {file: self._new_id() for file in files if known.get(names[file]) != (file.version, options)}
        done = self._hand_out(ids, hand_out) if hand_out and len(ids) > 1 else {}
        for file, source_id in ids.items():
            if file not in done:
                (self._folder / source_id).mkdir()
            source = Source(
                id=source_id,
                kind=kind,
                setting=self._portable(setting),
                file=names[file],
                version=file.version,
                options=options,
                modified=file.modified,
                contents=done.get(file) or read(file, self._folder / source_id),
            )
            versions = history[source.file]
            entries = succeed(source, versions, self, self._folder)
            versions[:] = sorted([*versions, *entries], key=lambda entry: entry.id)
            self._entries += entries
            self.new.append(versions[-1])
        self._present.update(history[name][-1].id for name in names.values())

    def _new_id(self) -> str:
        # Past every logged id, in case another machine's clock runs ahead of this one.
        self._order = max(time.time_ns(), self._order + 1)
        return new_id(self._order)

    def _hand_out(self, ids: dict[InputFile, str], hand_out: HandOut) -> dict[InputFile, Contents]:
        self._handed_out += ids.values()
        found = hand_out([(file, f"{DATA}/{source_id}") for file, source_id in ids.items()])
        arrived = set(self._store.children(DATA))  # a worker may have taken a disk of its own for the store
        return {file: own for file, own in zip(ids, found, strict=True) if own and ids[file] in arrived}

    def logged(self, kind: Kind, setting: str) -> list[Source]:
        """All that was read under this value of the setting, whether it still counts or not."""
        return [s for versions in self._versions[kind, self._portable(setting)].values() for s in versions]

    def in_use(self, kind: Kind, setting: str, *, keep_removed: bool) -> list[Stretch]:
        """What counts of all that was read under this value of the setting. Each value has its history."""
        return stretches([s for s in self.logged(kind, setting) if keep_removed or self.is_present(s)])

    def shrinkage(self, sources: Sequence[Source]) -> list[str]:
        """A warning for each file behind the kept `sources` whose present version has lost readings."""
        files = dict.fromkeys((source.kind, source.setting, source.file) for source in sources)
        latest = [self._versions[kind, setting][file][-1] for kind, setting, file in files]
        return [f"{s.name}: {s.shrinkage}" for s in latest if s.shrinkage and self.is_present(s)]

    def is_present(self, source: Source) -> bool:
        """Whether `source` is one of the input files as they are now."""
        return source.id in self._present

    def read(self, sources: Sequence[Source], name: str) -> list[bytes]:
        """The file of that name of each source."""
        paths = {source.key(name): self._folder / source.id / name for source in sources}
        found = {key: path.read_bytes() for key, path in paths.items() if path.exists()}
        stored = [key for key in paths if key not in found]
        found |= zip(stored, self._store.read_all(stored), strict=True)
        return [found[source.key(name)] for source in sources]

    def tables(self, source: Source) -> Iterator[pa.Table]:
        """A meter source's series tables, a few premises at a time."""
        if not (self._folder / source.id).exists():
            yield from self.catalogue.tables(source)
            return
        for part in source.contents.parts:
            with pq.ParquetFile(self._folder / source.id / part.name) as file:
                yield from map(file.read_row_group, range(file.num_row_groups))

    def commit(self) -> None:
        """Move the new sources into the store."""
        on_workers = {source.id for source in self._entries if not (self._folder / source.id).exists()}
        if on_workers and not on_workers.issubset(self._store.children(DATA)):
            raise RunError(
                f"New files were pruned from {self._store.locate(DATA)} during the run. Run again."
            )
        self._store.mark()
        self._handed_out = []
        for source in self._entries:
            self._store.upload(self._folder / source.id, source.folder)
            self._store.write(f"{LOG}/{source.id}.json", source.model_dump_json().encode())

    def discard(self) -> None:
        """Remove what workers wrote for sources that were never committed."""
        if folders := {f"{DATA}/{source_id}" for source_id in self._handed_out}:
            with suppress(OSError):  # or else `prune` will
                self._store.delete(
                    [key for key in self._store.list(DATA) if key.rpartition("/")[0] in folders]
                )
                if self._is_new:
                    Path(self._store.url).rmdir()

    def _portable(self, url: str) -> str:
        """`url` relative to a local store, so that a project folder can be moved with its history."""
        local = self._store.is_local and Path(url).is_absolute()
        return os.path.relpath(url, self._store.url) if local else url


@contextmanager
def staging(store: Store) -> Iterator[Staging]:
    with tempfile.TemporaryDirectory(prefix="setback-") as folder:
        staged = Staging(store, Path(folder))
        try:
            yield staged
        finally:
            staged.discard()


def read_log(store: Store) -> list[Source]:
    """Every source in the store, in the order of reading."""
    keys = [f"{LOG}/{name}" for name in store.children(LOG) if name.endswith(".json")]
    try:
        return [Source.model_validate_json(entry) for entry in store.read_many(keys)]
    except ValidationError as error:
        raise RunError(
            f"An entry in {store.locate(LOG)} is damaged. Restore or delete it; the file that it describes "
            "is then read again."
        ) from error
