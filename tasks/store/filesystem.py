"""Local and s3:// paths behind one interface, and one version of a file on either."""

import os
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any, BinaryIO, cast

import fsspec

from tasks.errors import InputError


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

    def open(self) -> BinaryIO:
        """A seekable stream of the file's bytes."""
        fs, path = filesystem(self.url)
        try:
            return cast(BinaryIO, fs.open(path, "rb"))
        except (FileNotFoundError, PermissionError) as error:
            raise InputError(f"{self.url} cannot be opened ({error}). Check that it is readable.") from error
