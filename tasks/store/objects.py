"""The store: a folder or an S3 prefix in which every object appears whole or not at all."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, cast

from tasks.errors import DamagedError, InputError, RunError
from tasks.store.filesystem import filesystem, modified_time

FORMAT = 2  # the newest that this release opens; a store has it from its first compaction on
FIRST_FORMAT = 1  # of any other store, and of every document in one
_MARKER = "store.json"

LOG = "history/log"
DATA = "history/data"
PACKS = "history/packs"
PACKED = "history/packed"
MODELS = "models"
RUNS = "runs"
RECEIPTS = "published"
SWEEPS = "sweeps"
BACKTESTS = "backtests"
LEDGER = "ledger"
SETTLEMENTS = "settlements"
SETTLED = "settled"
SEASONS = "seasons"


@dataclass(frozen=True)
class Store:
    """Objects by key, such as `runs/2018-08-14/latest.json`. It holds no connection, so it pickles."""

    url: str

    @property
    def is_local(self) -> bool:
        return not self.url.startswith("s3://")

    def locate(self, key: str) -> str:
        """The path or address of `key`, as users see it."""
        return f"{self.url.rstrip('/')}/{key}"

    def read(self, key: str) -> bytes | None:
        fs, path = filesystem(self.locate(key))
        try:
            return cast(bytes, fs.cat_file(path))
        except FileNotFoundError:
            return None

    def read_many(self, keys: Sequence[str]) -> Sequence[bytes]:
        """Many small objects, fetched at once. Any that have been removed meanwhile are left out."""
        return [item for item in self._fetch(keys) if item is not None]

    def read_all(self, keys: Sequence[str]) -> Sequence[bytes]:
        """As `read_many`, of objects that must all be there."""
        found = self._fetch(keys)
        if None in found:
            raise self._missing(keys[found.index(None)])
        return cast(Sequence[bytes], found)

    def _fetch(self, keys: Sequence[str]) -> Sequence[bytes | None]:
        fs, root = filesystem(self.url)
        found = fs.cat_ranges([f"{root}/{key}" for key in keys], [None] * len(keys), [None] * len(keys))
        for item in found:
            if isinstance(item, Exception) and not isinstance(item, FileNotFoundError):
                raise item
        return [item if isinstance(item, bytes) else None for item in found]

    def open(self, key: str) -> BinaryIO:
        """A seekable stream that fetches only the ranges that are read."""
        fs, path = filesystem(self.locate(key))
        try:
            return cast(BinaryIO, fs.open(path, "rb", cache_type="none"))
        except FileNotFoundError as error:
            raise self._missing(key) from error

    def _missing(self, key: str) -> RunError:
        return RunError(
            f"{self.locate(key)} is missing. Every Dask worker must see the same store as the flow; "
            "if the file was deleted, see Recovery in the operations guide."
        )

    def list(self, folder: str) -> dict[str, float]:
        """Every key below `folder`, with the time that it was written."""
        fs, root = filesystem(self.locate(folder))
        found = fs.find(root, detail=True)
        return {f"{folder}{name[len(root) :]}": modified_time(info) for name, info in found.items()}

    def children(self, folder: str) -> Sequence[str]:
        """The names directly in `folder`, sorted."""
        fs, root = filesystem(self.locate(folder))
        try:
            return sorted(name.rstrip("/").rpartition("/")[2] for name in fs.ls(root, detail=False))
        except FileNotFoundError:
            return []

    def write(self, key: str, data: bytes) -> None:
        with self._writing(key):
            if self.is_local:
                with _replacing(Path(self.locate(key))) as stream:
                    stream.write(data)
            else:
                fs, path = filesystem(self.locate(key))
                fs.pipe_file(path, data)

    def create(self, key: str, data: bytes) -> bool:
        """Write `key` only if nobody has. Of several who try at once, with different data, one gets True."""
        with self._writing(key):
            try:
                if self.is_local:
                    with _replacing(Path(self.locate(key)), os.link) as stream:
                        stream.write(data)
                else:
                    fs, path = filesystem(self.locate(key))
                    fs.pipe_file(path, data, mode="create")
            except OSError:
                # Servers report the lost race in different ways, and a retry may have lost to its first try.
                if (found := self.read(key)) is None:
                    raise
                return found == data
        return True

    def upload(self, folder: Path, prefix: str) -> None:
        """Copy the files below a local folder to keys below `prefix`."""
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        targets = [self.locate(f"{prefix}/{path.relative_to(folder).as_posix()}") for path in files]
        with self._writing(prefix):
            if self.is_local:
                for path, target in zip(files, targets, strict=True):
                    with path.open("rb") as source, _replacing(Path(target)) as stream:
                        shutil.copyfileobj(source, stream)
            elif files:
                filesystem(self.url)[0].put([str(path) for path in files], targets)

    def download(self, prefix: str, names: Sequence[str], folder: Path) -> None:
        """Copy the named objects or folders below `prefix` into a local folder."""
        for key in self.list(prefix):
            target = folder / key.removeprefix(f"{prefix}/")
            if target.relative_to(folder).parts[0] in names:
                target.parent.mkdir(parents=True, exist_ok=True)
                with self.open(key) as stream:
                    target.write_bytes(stream.read())

    def delete(self, keys: Sequence[str]) -> None:
        """Remove objects, and on a disk the folders that this empties."""
        fs, root = filesystem(self.url)
        for key in keys:
            with suppress(FileNotFoundError):
                fs.rm_file(f"{root}/{key}")
            if self.is_local:
                with suppress(OSError):
                    for parent in Path(key).parents[:-1]:
                        (root / parent).rmdir()

    def is_marked(self) -> bool:
        return self.read(_MARKER) is not None

    def mark(self, needed: int = FIRST_FORMAT) -> None:
        """Record that it takes this format to read the store. Call it before the first such write."""
        marker = self.read(_MARKER)
        if marker is None or check_format(marker, self.locate(_MARKER)) < needed:
            self.write(_MARKER, json.dumps({"format": needed}).encode())

    @contextmanager
    def _writing(self, key: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            cause = f"Cannot write {self.locate(key)}: {error.strerror or error}."
            if isinstance(error, PermissionError | FileNotFoundError):
                raise InputError(
                    f"{cause} Check that the store exists and that you may write there."
                ) from error
            raise RunError(
                f"{cause} Nothing published was changed; run again once it is put right."
            ) from error


def open_store(url: str) -> Store:
    """The store at `url`, if this release can use it. Nothing is written."""
    store = Store(url)
    try:
        marker = store.read(_MARKER)
        if marker is None and not store.is_local:
            fs, path = filesystem(url)
            bucket, _, prefix = path.partition("/")
            fs.call_s3("list_objects_v2", Bucket=bucket, Prefix=prefix and f"{prefix}/", MaxKeys=1)
    except FileNotFoundError as error:
        raise InputError(
            f"The bucket of the store {url} does not exist. Create it, or correct store."
        ) from error
    except (PermissionError, NotADirectoryError) as error:
        raise InputError(
            f"The store {url} cannot be opened ({error}). Check the setting, and its permissions or keys."
        ) from error
    if marker is not None:
        check_format(marker, store.locate(_MARKER))
    return store


def check_format(document: bytes, where: str) -> int:
    """The format of a JSON document, unless a newer release wrote it."""
    try:
        found = int(json.loads(document)["format"])
    except (ValueError, KeyError, TypeError) as error:
        raise DamagedError(
            f"{where} is damaged. Restore it from a backup, or delete it and run again."
        ) from error
    if found > FORMAT:
        raise InputError(
            f"{where} has format {found}, which is newer than this release reads (format {FORMAT}). "
            "Upgrade setback."
        )
    return found


@contextmanager
def _replacing(path: Path, put_in_place: Callable[[Path, Path], None] = os.replace) -> Iterator[BinaryIO]:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())  # or a power cut could leave a pointer to data that never landed
        put_in_place(partial, path)
    finally:
        partial.unlink(missing_ok=True)
