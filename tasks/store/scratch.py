"""Folders on the local disk in which files are made before they go to the store."""

import hashlib
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from errno import EDQUOT, EFBIG, ENOSPC
from pathlib import Path

from tasks.errors import RunError

CHECKSUM_LIST = "sha256sums.txt"


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder. If a write there runs out of room, the error names the file."""
    with tempfile.TemporaryDirectory(prefix="setback-") as name:
        folder = Path(name)
        try:
            yield folder
        except OSError as error:
            if error.errno not in (ENOSPC, EDQUOT, EFBIG):
                raise
            # Libraries seldom say which file they were writing, but it is the one that changed last.
            last = max(_files(folder), key=lambda path: path.stat().st_mtime_ns, default=folder)
            raise RunError(
                f"Cannot write {error.filename or last}: {error.strerror}. Nothing published was changed. "
                "Make room there, or set TMPDIR to a larger disk, and run again."
            ) from error


def list_checksums(folder: Path) -> None:
    """Add a list of the folder's files with their SHA-256, in the form that `sha256sum --check` reads."""
    lines = [f"{file_sha256(path)}  {path.relative_to(folder).as_posix()}\n" for path in _files(folder)]
    (folder / CHECKSUM_LIST).write_bytes("".join(lines).encode())


def listed_checksums(listing: bytes) -> dict[str, str]:
    """Return each file's SHA-256 by name, from the complete lines of a list that `list_checksums` wrote."""
    lines = re.findall(r"^([0-9a-f]{64})  (.+)\n", listing.decode(errors="replace"), re.MULTILINE)
    return {name: sha256 for sha256, name in lines}


def file_sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())
