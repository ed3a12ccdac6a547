"""Unpack gzip, bzip2, xz and zip, and identify each content by its first bytes rather than its name."""

import bz2
import errno
import gzip
import lzma
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import IO, Any, Literal

from tasks.errors import InputError, RunError
from tasks.store.filesystem import InputFile

# Meter data compresses by a factor of 5 to 50, and a decompression bomb by about 1,000.
MAX_PACKING_RATIO = 250
FREELY_UNPACKED_BYTES = 128 * 2**20
MAX_ARCHIVE_DEPTH = 3

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_EXTENSIONS = re.compile(r"(\.(csv|tsv|txt|dat|xml|json|parquet|pq|xlsx|xlsm|gz|bz2|xz|zip))+$", re.I)
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError, ValueError)


@dataclass(frozen=True)
class Member:
    """The unpacked bytes of a file, or of one member of an archive. `label` names it in messages."""

    label: str
    stream: IO[bytes]
    kind: Literal["text", "parquet", "xlsx"]

    @property
    def stem(self) -> str:
        return _EXTENSIONS.sub("", PurePosixPath(self.label).name)


@dataclass
class _Allowance:
    """How many bytes may still be unpacked from one input file."""

    remaining: int

    def spend(self, size: int, label: str) -> None:
        self.remaining -= size
        if self.remaining < 0:
            raise _too_large(label)


def unpack(file: InputFile) -> Generator[Member, None, None]:
    """Yield the file's content, or each member's from oldest to newest. Each stays open until the next."""
    with file.open() as stream:
        allowance = _Allowance(max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * file.size))
        yield from _unpack(file.url, stream, allowance, depth=0)


@contextmanager
def scratch_space(label: str) -> Iterator[None]:
    """Report a full temporary folder as a RunError, since the machine is at fault and not the file."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise RunError(
            f"The temporary folder {tempfile.gettempdir()} filled up while reading {label}. "
            "Free some space, or point TMPDIR at a larger disk."
        ) from error


def _unpack(label: str, stream: IO[bytes], allowance: _Allowance, depth: int) -> Iterator[Member]:
    if depth > MAX_ARCHIVE_DEPTH:
        raise InputError(f"{label} is packed more than {MAX_ARCHIVE_DEPTH} times over. Unpack it first.")
    stream.seek(0)
    magic = stream.read(8)
    stream.seek(0)
    decompress = next((opener for mark, opener in _DECOMPRESSORS.items() if magic.startswith(mark)), None)
    if decompress:
        with tempfile.TemporaryFile() as copy:
            with _damage(label), scratch_space(label), decompress(stream) as packed:
                while block := packed.read(2**22):
                    allowance.spend(len(block), label)
                    # Check the ratio so far, so that a large decompression bomb is refused early too.
                    if copy.tell() > max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * stream.tell()):
                        raise _too_large(label)
                    copy.write(block)
                copy.flush()
            yield from _unpack(label, copy, allowance, depth + 1)
    elif magic.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _unzip(label, stream, allowance, depth)
    else:
        yield Member(label, stream, "parquet" if magic.startswith(b"PAR1") else "text")


def _unzip(label: str, stream: IO[bytes], allowance: _Allowance, depth: int) -> Iterator[Member]:
    with _damage(label):
        archive = zipfile.ZipFile(stream)
    with archive:
        # zipfile stops at the declared size, so that can be trusted.
        allowance.spend(sum(member.file_size for member in archive.infolist()), label)
        if "xl/workbook.xml" in archive.namelist():
            yield Member(label, stream, "xlsx")
            return
        members = [
            member
            for member in archive.infolist()
            if not member.is_dir() and not re.search(r"(^|/)(\.[^./]|__MACOSX/|~\$)", member.filename)
        ]
        if not members:
            raise InputError(f"{label} is an empty archive. Export the data again.")
        for member in sorted(members, key=lambda member: (member.date_time, member.filename)):
            name = f"{label}/{member.filename}"
            if member.flag_bits & 1:
                raise InputError(f"{name} is protected by a password. Unpack it first.")
            with tempfile.TemporaryFile() as copy:
                with _damage(name), scratch_space(name), archive.open(member) as packed:
                    while block := packed.read(2**22):
                        copy.write(block)
                    copy.flush()
                yield from _unpack(name, copy, allowance, depth + 1)


@contextmanager
def _damage(label: str) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, OSError) as error:
        # gzip and bz2 report bad data as an OSError without an errno; one with an errno is a system fault.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise InputError(f"{label} cannot be unpacked ({error}). Download or pack it again.") from error


def _too_large(label: str) -> InputError:
    return InputError(
        f"{label} unpacks to more than {MAX_PACKING_RATIO} times its size, which is the limit. "
        "If it is sound, unpack it first."
    )
