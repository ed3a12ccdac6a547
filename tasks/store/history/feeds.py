"""Feeds: what the store knows of the files that each input setting names.

Paths and file times change when a project is copied, moved or restored. So the store finds a setting's
history, and each file's rank, from what it has itself recorded.
"""

import glob
import logging
import os
import posixpath
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pydantic import BaseModel

from tasks.store.filesystem import InputFile
from tasks.store.history.ranks import KnownFile, recognise
from tasks.store.history.sources import Source
from tasks.store.objects import FIRST_FORMAT, INPUTS, Store

logger = logging.getLogger(__name__)


class Feed(BaseModel):
    """The files that one input setting names, as the store knows them.

    `key` is the feed's name in the log, and `files` is keyed by the files' names in the log. The rest says
    where the feed was last seen: `place` is its full path, `written` its path from the settings file, and
    `store` the store's address. A feed that only an earlier release has read has no `store`.
    """

    kind: str
    key: str
    place: str
    written: str | None = None
    store: str | None = None
    files: dict[str, KnownFile] = {}

    def name(self, url: str) -> str:
        """Return a file's name in the log: the path that it would have had when the feed was first read."""
        then, now = self.key.split("/"), _portable(self.place, self.store).split("/")
        while then and now and then[-1] == now[-1]:
            del then[-1], now[-1]
        return "/".join([*then, *_portable(url, self.store).split("/")[len(now) :]])


class _Document(BaseModel):
    format: int = FIRST_FORMAT
    feeds: list[Feed] = []


class Feeds:
    """The feeds of a store. `home` is the folder of the settings file."""

    def __init__(self, store: Store, home: Path | None) -> None:
        self._store, self._home = store, home
        document = store.document(INPUTS, _Document) or _Document()
        self._stored = document.model_dump_json()
        self._feeds = {(feed.kind, feed.key): feed for feed in document.feeds}

    def rank_of(self, source: Source, first_seen: Callable[[], float]) -> float:
        """Return the rank of a file's last logged version. `first_seen` gives it for a file not yet known."""
        feed = self._feeds.get((source.kind, source.setting)) or self._add(source.kind, source.setting)
        if source.file not in feed.files:
            feed.files[source.file] = KnownFile(
                stamp=source.version, version=source.version, modified=first_seen()
            )
        known = feed.files[source.file]
        return known.modified if known.version == source.version else source.modified

    def gone(self) -> set[tuple[str, str, str]]:
        """Return the kind, feed and name of each file that was once read and has since been removed."""
        return {
            (*key, name)
            for key, feed in self._feeds.items()
            for name, file in feed.files.items()
            if not file.present and feed.kind != "forecast"
        }

    def locate(self, kind: str, setting: str, files: Sequence[InputFile]) -> Feed:
        """The feed that `setting` names, brought up to date with its `files`."""
        written = os.path.relpath(setting, self._home) if self._home and "://" not in setting else None
        feeds = [feed for feed in reversed(self._feeds.values()) if feed.kind == kind]
        feed = self._find(feeds, setting, written, files)
        if feed is None:
            if feeds and kind != "forecast":
                logger.warning(
                    "inputs.%s has changed from %s, so the store starts a separate history for it. Changing "
                    "it back restores the first.",
                    kind,
                    feeds[0].place,
                )
            key = _portable(setting, self._store.url)
            feed = self._add(kind, setting if (kind, key) in self._feeds else key)
        feed.place, feed.written, feed.store = setting, written, self._store.url
        elsewhere = [known for other in feeds if other is not feed for known in other.files.values()]
        feed.files = recognise({feed.name(file.url): file for file in files}, feed.files, elsewhere)
        return feed

    def were_present(self) -> set[tuple[str, str, str]]:
        """The kind, feed and name of each file that was there when its feed was last listed."""
        return {
            (*key, name)
            for key, feed in self._feeds.items()
            for name, file in feed.files.items()
            if file.present
        }

    def save(self) -> None:
        if (document := _Document(feeds=list(self._feeds.values())).model_dump_json()) != self._stored:
            self._store.write(INPUTS, document.encode())

    def _add(self, kind: str, key: str) -> Feed:
        feed = self._feeds[kind, key] = Feed(kind=kind, key=key, place=key)
        return feed

    def _find(
        self, feeds: list[Feed], setting: str, written: str | None, files: Sequence[InputFile]
    ) -> Feed | None:
        """Return the feed with the same path from the store, else the same full path, else one moved here."""

        def has_moved(feed: Feed) -> bool:
            if written and feed.written and written != feed.written:
                return False
            if posixpath.basename(feed.place) != posixpath.basename(setting):
                return False
            if feed.store not in (None, self._store.url) or self._is_gone(feed):
                return True
            return bool(written and feed.written) and _shares_bytes(feed.files, files)

        tests: list[Callable[[Feed], bool]] = [
            lambda feed: _portable(feed.place, feed.store) == _portable(setting, self._store.url),
            lambda feed: feed.place == setting,
            has_moved,
        ]
        return next((feed for test in tests for feed in feeds if test(feed)), None)

    def _is_gone(self, feed: Feed) -> bool:
        """Return whether the feed was on a local disk and nothing is left at its path."""
        if "://" in feed.place:
            return False
        place = os.path.normpath(Path(self._store.url, feed.place))
        return not Path(place).exists() and not glob.glob(place, recursive=True)  # noqa: PTH207


def _portable(url: str, store: str | None) -> str:
    """`url` relative to a local store, which stays the same when the project's folder moves."""
    local = store is not None and "://" not in store and Path(url).is_absolute()
    return Path(os.path.relpath(url, store)).as_posix() if local else url


def _shares_bytes(known: Mapping[str, KnownFile], files: Sequence[InputFile]) -> bool:
    held = {(file.size, file.sha256) for file in known.values()}
    sizes = {size for size, _ in held}
    return any(file.size in sizes and (file.size, file.sha256()[file.size]) in held for file in files)
