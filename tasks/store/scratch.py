"""Folders on the local disk in which files are made before they go to the store."""

import hashlib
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
    lines = []
    for path in _files(folder):
        with path.open("rb") as stream:
            sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
        lines.append(f"{sha256}  {path.relative_to(folder).as_posix()}\n")
    (folder / CHECKSUM_LIST).write_bytes("".join(lines).encode())


def _files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())
