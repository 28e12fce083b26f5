"""Bytes and text from a file, whatever compressed or encoded it."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from gridro.errors import InputError
from gridro.io.sizes import SizeLimit

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    **{b"BZh%d1AY&SY" % level: bz2.open for level in range(1, 10)},
}
# Windows' code pages, Western first, then those of Excel's "CSV (MS-DOS)" and "CSV (Macintosh)".
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950)]
_CODE_PAGES += ["cp850", "cp852", "cp866", "mac_roman"]
_BLOCK = 2**20
_READ_UNMEASURED = 2**27


def read_bytes(path: Path, limit: SizeLimit) -> bytes:
    """The file's content, decompressed if it is gzip, bzip2 or xz."""
    try:
        limit.check(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = _read_up_to(file, limit.most + 1)
        limit.check(len(data), str(path))
        opener = next((opener for mark, opener in _COMPRESSED.items() if data.startswith(mark)), None)
        if opener is None:
            return data
        with opener(io.BytesIO(data)) as stream:
            content = _read_up_to(stream, min(_READ_UNMEASURED, limit.most))
            # The rest is measured before it is kept, so a file that is too large costs little memory.
            while stream.read(_BLOCK):
                limit.check(stream.tell(), str(path))
            if stream.tell() == len(content):
                return content
            stream.seek(0)
            return stream.read()
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Give the path of a file in it.") from None
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise InputError(f"Cannot read {path}: {error}. Check that it is readable and whole.") from None


def _read_up_to(stream: IO[bytes], most: int) -> bytes:
    """Block by block, because `read(most)` reserves all of `most` however short the stream is."""
    content = io.BytesIO()
    while block := stream.read(min(_BLOCK, most - content.tell())):
        content.write(block)
    return content.getvalue()


def read_arrays(path: Path, limit: SizeLimit, fix: str) -> dict[str, np.ndarray]:
    """The arrays of an .npz file. Pickled ones are refused."""
    try:
        with zipfile.ZipFile(path) as archive:
            limit.check(sum(entry.file_size for entry in archive.infolist()), str(path))
        with np.load(path, allow_pickle=False) as file:
            return dict(file)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy each have errors of their own
        raise InputError(f"{path} cannot be read, and may be damaged ({error}). {fix}") from None


def decode(data: bytes, names: Iterable[str] = ()) -> str:
    """Text with plain newlines. What is not Unicode is read in the code page that spells most of `names`.

    Numbers and keywords are ASCII, so a wrong code page can only garble names and comments.
    """
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:200]
    if encoding is None and start.count(0) > len(start) // 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding:
        text = data.decode(encoding, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode("utf-8")
        except UnicodeDecodeError:
            text = data.decode(_code_page(data[: 2**18], names), errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _code_page(data: bytes, names: Iterable[str]) -> str:
    def foreign(text: str) -> set[str]:
        return {word for word in re.findall(r"[^\W_]+", text.casefold()) if not word.isascii()}

    wanted = foreign(" ".join(names))
    if not wanted:
        return _CODE_PAGES[0]
    return max(_CODE_PAGES, key=lambda page: len(wanted & foreign(data.decode(page, errors="replace"))))
