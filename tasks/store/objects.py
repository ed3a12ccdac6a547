"""The store: a folder or an S3 prefix in which every object appears whole or not at all."""

import errno
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, TypeVar, cast

from pydantic import BaseModel

from tasks.errors import InputError, RunError
from tasks.store.damage import decoding, remedy
from tasks.store.filesystem import filesystem, modified_time

Document = TypeVar("Document", bound=BaseModel)

FORMAT = 2  # the newest format that this release opens; a store has it from its first compaction on
FIRST_FORMAT = 1  # the format of a store that was never compacted, and of every JSON document
MARKER = "store.json"

LOG = "history/log"
DATA = "history/data"
PACKS = "history/packs"
PACKED = "history/packed"
INPUTS = "history/inputs.json"
KNOWN_PREMISES = "history/premises.parquet"
MODELS = "models"
RUNS = "runs"
RECEIPTS = "published"
SWEEPS = "sweeps"
BACKTESTS = "backtests"
REPLAYS = "replays"
LEDGER = "ledger"
LEDGER_COPIES = "ledger-copies"
SETTLEMENTS = "settlements"
SETTLED = "settled"
SEASONS = "seasons"
PEAKS = "peaks"
FOLDERS = (
    "history",
    MODELS,
    RUNS,
    RECEIPTS,
    SWEEPS,
    BACKTESTS,
    REPLAYS,
    LEDGER,
    LEDGER_COPIES,
    SETTLEMENTS,
    SETTLED,
    SEASONS,
    PEAKS,
)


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

    def documents(self, keys: Sequence[str], model: type[Document]) -> dict[str, Document]:
        """Many JSON documents by key, fetched at once. Any that are not there are left out."""
        found = {}
        for key, data in zip(keys, self._fetch(keys), strict=True):
            if data is not None:
                with decoding(self.url, key):
                    if "format" in model.model_fields:
                        self.check_format(key, data)
                    found[key] = model.model_validate_json(data)
        return found

    def document(self, key: str, model: type[Document]) -> Document | None:
        return self.documents([key], model).get(key)

    def check_format(self, key: str, document: bytes) -> int:
        """Return the format number of a JSON document. Raise InputError if it is too new for this release."""
        with decoding(self.url, key):
            found = int(json.loads(document)["format"])
        if found > FORMAT:
            raise InputError(
                f"{self.locate(key)} has format {found}, which is newer than this release reads (format "
                f"{FORMAT}). Upgrade setback."
            )
        return found

    def read_all(self, keys: Sequence[str]) -> Sequence[bytes]:
        """Many small objects, fetched at once, which must all be there."""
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
            f"{self.locate(key)} is missing. Check that every Dask worker sees the same store as the flow. "
            f"If the file is lost: {remedy(key)}"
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
        """Write `key` unless it exists, and return whether it holds `data`. Only one racing writer wins."""
        with self._writing(key):
            try:
                if self.is_local:
                    with _replacing(Path(self.locate(key)), os.link) as stream:
                        stream.write(data)
                else:
                    fs, path = filesystem(self.locate(key))
                    fs.pipe_file(path, data, mode="create")
            except OSError:
                # Servers report a lost race in different ways, and a retried request may find its own first
                # write. So compare what is stored.
                if (found := self.read(key)) is None:
                    raise
                return found == data
        return True

    def upload(self, folder: Path, prefix: str) -> None:
        """Copy the files below a local folder to keys below `prefix`."""
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        keys = [f"{prefix}/{path.relative_to(folder).as_posix()}" for path in files]
        if self.is_local:
            for path, key in zip(files, keys, strict=True):
                with (
                    self._writing(key),
                    path.open("rb") as source,
                    _replacing(Path(self.locate(key))) as stream,
                ):
                    shutil.copyfileobj(source, stream)
        elif files:
            with self._writing(prefix):
                filesystem(self.url)[0].put([str(path) for path in files], list(map(self.locate, keys)))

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
        return self.read(MARKER) is not None

    def mark(self, needed: int = FIRST_FORMAT) -> None:
        """Record that reading the store needs format `needed`. Call this before writing in that format."""
        marker = self.read(MARKER)
        if marker is None or self.check_format(MARKER, marker) < needed:
            self.write(MARKER, json.dumps({"format": needed}).encode())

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
        marker = store.read(MARKER)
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
        store.check_format(MARKER, marker)
    return store


@contextmanager
def _replacing(path: Path, put_in_place: Callable[[Path, Path], None] = os.replace) -> Iterator[BinaryIO]:
    new_folders = [folder for folder in path.parents if not folder.exists()]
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
    for entry in (path, *new_folders):
        _sync_folder(entry.parent)


def _sync_folder(folder: Path) -> None:
    """Sync a folder to disk, because a new name in it survives a power cut only after that."""
    with suppress(PermissionError):  # Windows cannot open a folder, and journals its names instead.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as some network disks answer
                raise
        finally:
            os.close(descriptor)
