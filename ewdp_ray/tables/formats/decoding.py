"""From a text file's bytes to characters."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from ewdp_ray.common.wording import quote
from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats.files import File

_CHUNK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_BINARY = re.compile(rb"[\x00-\x08\x0e-\x19]")
_ACCENTED_CELL = re.compile(rb'[^,;\t"\r\n\x80-\xff]{0,40}[\x80-\xff][^,;\t"\r\n]*')
# Western words seldom have three accented letters in a row; Cyrillic, Greek or Japanese words always do.
_OTHER_SCRIPT = re.compile(rb"[\x80-\x84\x86-\x9f\xa1-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")


class Encoding(NamedTuple):
    """A codec's name, and a warning if it had to be assumed."""

    name: str
    doubt: str | None = None


def find_encoding(file: File, given: str | None) -> Encoding:
    """The encoding that the user or the file states; else UTF-8 if it is valid; else Windows-1252."""
    with _bytes_of(file) as stream:
        start = stream.read(4096)
    for mark, name in _MARKS:
        if start.startswith(mark):
            return Encoding(name)
    if start.startswith(codecs.BOM_UTF8):
        return Encoding("utf-8")
    if given is not None:
        return Encoding(codecs.lookup(given).name)
    for name, high, low in (("utf-16-le", start[1::2], start[::2]), ("utf-16-be", start[::2], start[1::2])):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 20:
            return Encoding(name)
    if len(_BINARY.findall(start)) > len(start) / 30:
        raise InputError(f"{file.name} is not a CSV, Parquet, Arrow or Excel file. Export it as one of them.")
    return Encoding("utf-8") if all(map(_is_utf8, _whole_lines(file))) else _code_page(file)


@contextmanager
def open_text(file: File, encoding: str) -> Iterator[IO[str]]:
    """The file's characters, with every kind of line ending as a newline."""
    try:
        with _bytes_of(file) as stream, io.TextIOWrapper(stream, encoding) as text:
            yield text
    except UnicodeError:
        raise InputError(
            f"{file.name} is not valid {encoding} throughout. Name its encoding with --encoding, "
            "or save it again as UTF-8."
        ) from None


@contextmanager
def _bytes_of(file: File) -> Iterator[Any]:
    with file.path.open("rb") as stream:
        start = stream.read(8)
    opener = next((opener for mark, opener in _COMPRESSIONS.items() if start.startswith(mark)), open)
    try:
        with opener(file.path, "rb") as stream:
            yield stream
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"{file.name} is damaged or cut short ({error}). Export it again.") from None


def _whole_lines(file: File) -> Iterator[bytes]:
    """Pieces of the file that never end in the middle of a UTF-8 character."""
    with _bytes_of(file) as stream:
        while chunk := stream.read(_CHUNK):
            chunk += stream.readline(_CHUNK)
            for _ in range(3):
                if b"\x80" <= stream.peek(1)[:1] <= b"\xbf":
                    chunk += stream.read(1)
            yield chunk


def _is_utf8(content: bytes) -> bool:
    try:
        return content.isascii() or bool(content.decode())
    except UnicodeDecodeError:
        return False


def _code_page(file: File) -> Encoding:
    cells: dict[bytes, None] = {}
    for chunk in _whole_lines(file):
        if not chunk.isascii():
            cells.update(dict.fromkeys(_ACCENTED_CELL.findall(chunk)))
    # A stray cell can be valid UTF-8 by chance, but hardly one that then reads as Latin letters.
    mixed = next((cell for cell in cells if _is_utf8(cell) and re.search(rb"[\xc2\xc3\xe2]", cell)), None)
    if mixed is not None:
        other = next(cell for cell in cells if not _is_utf8(cell))
        raise InputError(
            f"{file.name} mixes encodings: {quote(mixed.decode())} is UTF-8 and "
            f"{quote(other.decode(errors='replace'))} is not. Save all of it as UTF-8, or give --encoding."
        )
    foreign = next((cell for cell in cells if _OTHER_SCRIPT.search(cell)), None)
    if foreign is not None:
        from charset_normalizer import from_bytes

        guess = from_bytes(b"\n".join(list(cells)[:1000])).best()
        raise InputError(
            f"{file.name} is not UTF-8, and in the Western Windows code page it would hold "
            f"{quote(foreign.decode('cp1252', errors='replace'))}. Name its code page, as in "
            f"--encoding {guess.encoding if guess else 'cp1251'}, or save it as UTF-8."
        )
    examples = ", ".join(quote(cell.decode("cp1252")) for cell in list(cells)[:3])
    return Encoding(
        "cp1252",
        f"{file.name} is not UTF-8 and was read as Windows-1252, which gives {examples}. "
        "If that is wrong, name the code page with --encoding.",
    )
