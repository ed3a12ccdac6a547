"""Decode text files: the one place that knows of encodings and line ends."""

import codecs
import re
from collections.abc import Iterator

from tasks.errors import InputError
from tasks.readers.notes import Notes, OtherContentError
from tasks.readers.options import TableFormat
from tasks.readers.tables.unpacking import Member
from tasks.store.filesystem import InputFile

MAX_LINE_BYTES = 4 * 2**20
MAX_DOCUMENT_BYTES = 256 * 2**20
BLOCK_BYTES = 8 * 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Bytes that are not UTF-8 decode to these surrogates; Windows-1252 leaves five of them undefined.
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def read_text(file: InputFile, notes: Notes | None = None) -> str:
    """Return a small file's text, whatever its encoding and line ends."""
    with file.open() as stream:
        text = whole_text(Member(file.url, stream, "text"), TableFormat(), notes or Notes())
    return re.sub(r"\r+\n|\r", "\n", text)


def whole_text(source: Member, options: TableFormat, notes: Notes) -> str:
    """Return the whole text of a document that cannot be streamed."""
    if source.stream.seek(0, 2) > MAX_DOCUMENT_BYTES:
        raise InputError(f"{source.label} is over the limit of {MAX_DOCUMENT_BYTES >> 20} MiB. Split it.")
    return b"".join(utf8_blocks(source, options, notes)).decode()


def opening(source: Member, options: TableFormat) -> str:
    """Return the start of the text without leading white space, by which formats are told apart."""
    source.stream.seek(0)
    start = source.stream.read(4096)
    return start.decode(_encoding(start, source.label, options), "replace").lstrip("\ufeff \t\r\n")


def utf8_blocks(source: Member, options: TableFormat, notes: Notes) -> Iterator[bytes]:
    """Yield the text as UTF-8, in blocks of whole characters and without byte-order marks."""
    source.stream.seek(0)
    encoding = _encoding(source.stream.read(4096), source.label, options)
    lenient = encoding == "utf-8" and not options.encoding
    decoder = codecs.getincrementaldecoder(encoding)("surrogateescape" if lenient else "strict")
    position = 0
    while True:
        # Seek each time: a second pass over the file may run while this one waits.
        source.stream.seek(position)
        block = source.stream.read(BLOCK_BYTES)
        position += len(block)
        if encoding == "utf-8" and block.isascii() and not decoder.getstate()[0]:
            yield block
        else:
            try:
                text = decoder.decode(block, final=not block).replace("\ufeff", "")
                yield _encode(text, options, notes)
            except UnicodeError as error:
                remedy = options.remedy("encoding", "save the file as UTF-8")
                raise InputError(f"{source.label} is not valid {encoding} text. {remedy}") from error
        if not block:
            return


def line_blocks(source: Member, options: TableFormat, notes: Notes) -> Iterator[bytes]:
    """Yield the text as UTF-8, in blocks of whole lines that do not end inside quotation marks."""
    rest = b""
    for fresh in utf8_blocks(source, options, notes):
        block = rest + fresh
        _check_lines(block, source.label)
        # A final CR may be half of a CRLF.
        cut = max(block.rfind(b"\n"), block.rfind(b"\r", 0, -1)) + 1
        if b'"' in block and block.count(b'"', 0, cut) % 2:
            earlier = block.rfind(b"\n", 0, block.rfind(b'"', 0, cut)) + 1
            cut = earlier if len(block) - earlier < MAX_LINE_BYTES else cut
        if len(fresh) < BLOCK_BYTES // 4:
            cut = 0  # The file is at its end; keep its tail in one piece.
        rest = block[cut:]
        if cut:
            yield block[:cut]
    if rest := rest.rstrip(b"\x1a\x00"):
        yield rest


def _check_lines(block: bytes, label: str) -> None:
    position = 0
    while len(block) - position > MAX_LINE_BYTES:
        window = (position, position + MAX_LINE_BYTES + 1)
        position = block.rfind(b"\n", *window) + 1 or block.rfind(b"\r", *window) + 1
        if not position:
            raise InputError(
                f"{label} has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB. "
                "Check that it is a table with one row on each line."
            )


def _encode(text: str, options: TableFormat, notes: Notes) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        remedy = options.remedy("encoding", "save the file as UTF-8")
        notes.warn(f"The text is not UTF-8 and was read as Windows-1252. Do names look wrong? {remedy}")
        return text.translate(_WINDOWS_1252).encode()


def _encoding(start: bytes, label: str, options: TableFormat) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if options.encoding:
        return options.encoding
    # UTF-16 without a mark: in mostly ASCII text, every other byte is zero.
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if start[high::2].count(0) > len(start) // 3 and start[low::2].count(0) <= len(start) // 100:
            return encoding
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{label} is an old or password-protected Excel workbook. Save it as .xlsx or CSV.")
    if start.startswith(b"%PDF") or b"\x00" in start.rstrip(b"\x00") or start.startswith(b"\x00"):
        raise OtherContentError(f"{label} is not text, Parquet or xlsx. Export the data as one of those.")
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w-]+)""", start)
    if declared and not declared[1].lower().startswith(b"utf"):
        try:
            "a".encode(declared[1].decode())
        except (LookupError, ValueError):
            raise InputError(f"{label} declares an unknown encoding. Save it as UTF-8.") from None
        return declared[1].decode()
    return "utf-8"
