"""Local and s3:// paths behind one interface, and one version of a file on either."""

import hashlib
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any, BinaryIO, cast

import fsspec

from tasks.errors import InputError

_CHUNK_BYTES = 2**22
# The endings that browsers, editors and transfer tools give a file until it is whole. The last is that of
# the AWS command line, as in readings.csv.6eFA32c9.
_UNFINISHED = re.compile(
    r"(~|\.(tmp|temp|part|partial|filepart|crdownload|download|opdownload|crswap|swp|aria2|lock|_copying_|"
    r"in-?progress|incomplete|uploading|writing|!qb|!sync)|\.[a-z]+\.(?=\d*[a-f])[0-9a-f]{8})$",
    re.IGNORECASE,
)


def filesystem(url: str) -> tuple[fsspec.AbstractFileSystem, str]:
    """The filesystem that holds `url`, and the path on it."""
    if url.startswith("s3://"):
        from tasks.store.s3 import s3_filesystem

        return s3_filesystem(), url.removeprefix("s3://").rstrip("/")
    if "://" in url:
        raise InputError(f"{url.split('://')[0]}:// addresses are not supported. Use a local path or s3://.")
    return fsspec.filesystem("file"), os.path.abspath(url)  # noqa: PTH100


def modified_time(info: dict[str, Any]) -> float:
    """When a listed file last changed, in epoch seconds."""
    return float(info["mtime"] if "mtime" in info else info["LastModified"].timestamp())


def is_unfinished(name: str) -> bool:
    """Whether a file's name says that it is still being written."""
    return bool(_UNFINISHED.search(name))


@dataclass(frozen=True)
class InputFile:
    """One version of one input file. `version` changes whenever the content may have."""

    url: str
    size: int
    modified: float
    version: str

    @property
    def name(self) -> str:
        return PurePosixPath(self.url).name

    def sha256(self, sizes: Iterable[int] = ()) -> dict[int, str]:
        """Return the SHA-256 of the file's first n bytes by n, for its full size and each n in `sizes`."""
        hasher, hashes = hashlib.sha256(), {}
        with self.open() as stream:
            for size in sorted({*sizes, self.size}):
                while chunk := stream.read(min(_CHUNK_BYTES, size - stream.tell())):
                    hasher.update(chunk)
                hashes[size] = hasher.hexdigest()
        return hashes

    def open(self) -> BinaryIO:
        """A seekable stream of the file's bytes."""
        fs, path = filesystem(self.url)
        try:
            return cast(BinaryIO, fs.open(path, "rb"))
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"{self.url} cannot be opened ({error}). Check that it is readable.") from error
