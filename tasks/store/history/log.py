"""The append-only log of sources, and the staging of new ones.

A source's data goes to `history/data/<id>/`, and then its entry to `history/log/<id>.json`. Neither is
ever changed, so runs need no lock: at worst two of them read one file twice.
"""

import os
import tempfile
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pydantic import ValidationError

from tasks.errors import RunError
from tasks.store.filesystem import InputFile
from tasks.store.history.sources import Contents, Kind, Source, Stretch, stretches
from tasks.store.history.versions import succeed
from tasks.store.objects import DATA, LOG, Store


class Staging:
    """Sources held on local disk until every input has proved good, so that a mistake changes nothing."""

    def __init__(self, store: Store, folder: Path) -> None:
        self.new: list[Source] = []
        self._entries: list[Source] = []  # the new sources, each after the remainders that it leaves
        self._store, self._folder = store, folder
        self._present: set[str] = set()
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
    ) -> None:
        """Stage the files that are new, have changed, or were last read with other options.

        `read` writes a file's data to the folder that it is given.
        """
        for file in files:
            name = self._portable(file.url)
            versions = self._versions[kind, self._portable(setting)][name]
            if not versions or (versions[-1].version, versions[-1].options) != (file.version, options):
                # Past every logged id, in case another machine's clock runs ahead of this one.
                self._order = max(time.time_ns(), self._order + 1)
                source_id = f"{self._order:019d}-{uuid.uuid4().hex[:8]}"
                (self._folder / source_id).mkdir()
                source = Source(
                    id=source_id,
                    kind=kind,
                    setting=self._portable(setting),
                    file=name,
                    version=file.version,
                    options=options,
                    modified=file.modified,
                    contents=read(file, self._folder / source_id),
                )
                entries = succeed(source, versions, self.read, self._folder)
                versions[:] = sorted([*versions, *entries], key=lambda entry: entry.id)
                self._entries += entries
                self.new.append(versions[-1])
            self._present.add(versions[-1].id)

    def in_use(self, kind: Kind, setting: str, *, keep_removed: bool) -> list[Stretch]:
        """What counts of all that was read under this value of the setting. Each value has its history."""
        files = self._versions[kind, self._portable(setting)].values()
        return stretches([s for versions in files for s in versions if keep_removed or self.is_present(s)])

    def shrinkage(self, sources: Sequence[Source]) -> list[str]:
        """A warning for each file behind the kept `sources` whose present version has lost readings."""
        files = dict.fromkeys((source.kind, source.setting, source.file) for source in sources)
        latest = [self._versions[kind, setting][file][-1] for kind, setting, file in files]
        return [f"{s.name}: {s.shrinkage}" for s in latest if s.shrinkage and self.is_present(s)]

    def is_present(self, source: Source) -> bool:
        """Whether `source` is one of the input files as they are now."""
        return source.id in self._present

    def read(self, source: Source, name: str) -> bytes:
        staged = self._folder / source.id / name
        if staged.exists():
            return staged.read_bytes()
        with self._store.open(source.key(name)) as stream:
            return stream.read()

    def commit(self) -> None:
        """Move the new sources into the store."""
        self._store.mark()
        for source in self._entries:
            self._store.upload(self._folder / source.id, f"{DATA}/{source.id}")
            self._store.write(f"{LOG}/{source.id}.json", source.model_dump_json().encode())

    def _portable(self, url: str) -> str:
        """`url` relative to a local store, so that a project folder can be moved with its history."""
        local = self._store.is_local and Path(url).is_absolute()
        return os.path.relpath(url, self._store.url) if local else url


@contextmanager
def staging(store: Store) -> Iterator[Staging]:
    with tempfile.TemporaryDirectory(prefix="setback-") as folder:
        yield Staging(store, Path(folder))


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
