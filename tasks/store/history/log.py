"""The append-only log of sources, and the staging of new ones.

A source's data goes to `history/data/<id>/`, and then its entry to `history/log/<id>.json`. Neither is
ever changed, so runs need no lock: at worst two of them read one file twice. A meter source's parts may later
move into packs.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.errors import RunError
from tasks.store.filesystem import InputFile
from tasks.store.history.feeds import Feed, Feeds
from tasks.store.history.packs import Catalogue
from tasks.store.history.sources import Contents, Kind, Source, Stretch, new_id, stretches
from tasks.store.history.versions import first_seen, same_readings, supersede
from tasks.store.listing import Paths
from tasks.store.objects import DATA, LOG, Store
from tasks.store.parquet import decode_table
from tasks.store.scratch import scratch_folder

FORECASTS = "forecast:"
"""Weather forecasts are logged under a setting that begins with this."""

HandOut = Callable[[list[tuple[InputFile, str]]], list[Contents | None]]


class Staging:
    """New sources, kept out of the log until every input is checked, so that a bad input changes nothing.

    Their data is on local disk, or already in the store if a worker read the file. If `reading` is false, new
    and changed files are only listed in `unread`, and the history stays as it is.
    """

    def __init__(self, store: Store, folder: Path, home: Path | None, reading: bool) -> None:
        self.new: list[Source] = []
        self.unread: list[InputFile] = []
        self.reading = reading
        self.catalogue = Catalogue(store)
        self._entries: list[Source] = []  # each new source follows the remainders of its earlier versions
        self._store, self._folder = store, folder
        self._present: set[str] = set()
        self._handed_out: list[str] = []
        self._is_new = store.is_local and not Path(store.url).exists()
        self._versions: dict[tuple[Kind, str], dict[str, list[Source]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._located: dict[tuple[Kind, str], Feed] = {}  # by setting
        self._order = 0
        log = read_log(store)
        for source in log:
            self._versions[source.kind, source.setting][source.file].append(source)
            self._order = int(source.id.partition("-")[0])
        self._feeds, lasts = Feeds(store, home), defaultdict[str, list[Source]](list)
        histories = (own for (_, setting), own in self._versions.items() if not setting.startswith(FORECASTS))
        files = (own for history in histories for own in history.values())
        for versions in (own for own in files if own[-1].options):  # A service's replies have no options.
            last, namesakes = versions[-1], lasts[f"{versions[-1].kind} {versions[-1].name}"]
            rank = self._feeds.rank_of(last, partial(first_seen, versions, namesakes, self))
            versions[-1] = last if rank == last.modified else last.model_copy(update={"modified": rank})
            namesakes.append(versions[-1])

    def update(
        self,
        kind: Kind,
        setting: str,
        files: Sequence[InputFile],
        options: Callable[[str], str],
        read: Callable[[InputFile, Path], Contents],
        hand_out: HandOut | None = None,
    ) -> None:
        """Stage the files that are new, have changed, or were last read with other options.

        `options` gives the fingerprint of how the file at a path is to be read.
        `read` writes a file's data to the folder that it is given. Several files are first offered to
        `hand_out`, each with a folder in the store. It returns None for any file that `read` must handle.
        """
        were_present = self._feeds.were_present()
        feed = self._feeds.locate(kind, setting, files)
        self._located[kind, setting] = feed
        history, names = self._versions[kind, feed.key], {file: feed.name(file.url) for file in files}
        logged = {name: (own[-1].version, own[-1].options) for name, own in history.items() if own}
        changed = [
            file
            for file, name in names.items()
            if logged.get(name) != (feed.files[name].version, options(file.url))
        ]
        if not self.reading:
            self.unread += changed
        ids = {file: self._new_id() for file in changed if self.reading}
        done = self._hand_out(ids, hand_out) if hand_out and len(ids) > 1 else {}
        left = sorted(were_present - {(kind, feed.key, name) for name in names.values()})
        displaced = [
            last for own, key, name in left if own == kind for last in self._versions[kind, key][name][-1:]
        ]
        for file, source_id in ids.items():
            name, known = names[file], feed.files[names[file]]
            if file not in done:
                (self._folder / source_id).mkdir()
            source = Source(
                id=source_id,
                kind=kind,
                setting=feed.key,
                file=name,
                version=known.version,
                options=options(file.url),
                modified=known.modified,
                contents=done.get(file) or read(file, self._folder / source_id),
            )
            # The same readings keep their rank even if the bytes differ, or an earlier release kept no hash.
            for earlier in (*history[name][-1:], *displaced):
                if same_readings(source, earlier, self):
                    renamed = earlier.first_file or earlier.file if earlier.setting == feed.key else None
                    rank = {"modified": earlier.modified, "first_file": renamed}
                    source = source.model_copy(update=rank)
                    feed.files[name] = known.model_copy(update={"modified": earlier.modified})
                    break
            self._stage(source)
        self._present.update(history[name][-1].id for name in names.values() if history[name])

    def add_reply(self, origin: str, name: str, read: Callable[[Path], Contents]) -> None:
        """Stage weather fetched just now from a service. Such a source has no input file and no options."""
        source_id = self._new_id()
        (self._folder / source_id).mkdir()
        asked = {"version": source_id, "options": "", "modified": time.time()}
        described = {"id": source_id, "kind": "weather", "setting": origin, "file": name}
        self._stage(Source.model_validate(described | asked | {"contents": read(self._folder / source_id)}))
        self._present.add(source_id)

    def add_whole(self, described: Mapping[str, object], read: Callable[[Path], Contents]) -> Source:
        """Stage a weather source with these fields, and leave its file's earlier versions as they are."""
        (folder := self._folder / self._new_id()).mkdir()
        source = Source.model_validate(
            {**described, "id": folder.name, "kind": "weather", "contents": read(folder)}
        )
        self._versions["weather", source.setting][source.file].append(source)
        self._entries.append(source)
        return source

    def forecast_feed(self, setting: str, files: Sequence[InputFile]) -> Feed:
        """Return the feed of forecast files that `setting` names, with only the files that are there now."""
        feed = self._feeds.locate("forecast", setting, files)
        feed.files = {name: feed.files[name] for name in (feed.name(file.url) for file in files)}
        return feed

    def _stage(self, source: Source) -> None:
        versions = self._versions[source.kind, source.setting][source.file]
        entries = supersede(source, versions, self, self._folder)
        versions[:] = sorted([*versions, *entries], key=lambda entry: entry.id)
        self._entries += entries
        self.new.append(versions[-1])

    def _new_id(self) -> str:
        # The id must sort after every logged id, even if another machine's clock runs ahead of this one.
        self._order = max(time.time_ns(), self._order + 1)
        return new_id(self._order)

    def _hand_out(self, ids: dict[InputFile, str], hand_out: HandOut) -> dict[InputFile, Contents]:
        self._handed_out += ids.values()
        found = hand_out([(file, f"{DATA}/{source_id}") for file, source_id in ids.items()])
        arrived = set(self._store.children(DATA))  # a worker may have written to its own disk by mistake
        return {file: own for file, own in zip(ids, found, strict=True) if own and ids[file] in arrived}

    def logged(self, kind: Kind, setting: str) -> list[Source]:
        """Return every source read under this value of the setting, whether or not it is still in use."""
        history = self._versions[kind, feed.key if (feed := self._located.get((kind, setting))) else setting]
        return [source for versions in history.values() for source in versions]

    def in_use(self, kind: Kind, setting: str, *, keep_removed: bool, listed: Paths = "") -> list[Stretch]:
        """Return the stretches in use for this value of the setting. Each value has its own history.

        Where the setting is a list, `listed`, only the files that it still names count.
        """
        sources = [s for s in self.logged(kind, setting) if keep_removed or self.is_present(s)]
        if not isinstance(listed, str):
            names = [self._located[kind, setting].name(path) for path in listed]
            sources = [s for s in sources if self.is_present(s) or any(_names(own, s.file) for own in names)]
        return stretches(sources)

    def shrinkage(self, sources: Sequence[Source]) -> list[str]:
        """Return a warning for each file of `sources` whose present version lacks readings it once had."""
        files = dict.fromkeys((source.kind, source.setting, source.file) for source in sources)
        latest = [self._versions[kind, setting][file][-1] for kind, setting, file in files]
        return [f"{s.name}: {s.shrinkage}" for s in latest if s.shrinkage and self.is_present(s)]

    def is_present(self, source: Source) -> bool:
        """Whether `source` is one of the input files as they are now."""
        return source.id in self._present

    def read(self, sources: Sequence[Source], name: str) -> list[pa.Table]:
        """Return each source's Parquet file `name` as a table, from the staging folder or the store."""
        paths = {source.key(name): self._folder / source.id / name for source in sources}
        found = {key: path.read_bytes() for key, path in paths.items() if path.exists()}
        stored = [key for key in paths if key not in found]
        found |= zip(stored, self._store.read_all(stored), strict=True)
        return [decode_table(self._store, own.key(name), found[own.key(name)]) for own in sources]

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
        self._feeds.save()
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


def _names(path: str, file: str) -> bool:
    """Whether a file, folder or glob names this file."""
    return file == path or file.startswith(f"{path}/") or fnmatchcase(file, path)


@contextmanager
def staging(store: Store, home: Path | None = None, *, reading: bool = True) -> Iterator[Staging]:
    """Yield a Staging, and discard its uncommitted data on exit. `home` is the settings file's folder."""
    with scratch_folder() as folder:
        staged = Staging(store, folder, home, reading)
        try:
            yield staged
        finally:
            staged.discard()


def read_log(store: Store) -> list[Source]:
    """Every source in the store, in the order of reading."""
    keys = [f"{LOG}/{name}" for name in store.children(LOG) if name.endswith(".json")]
    return list(store.documents(keys, Source).values())
