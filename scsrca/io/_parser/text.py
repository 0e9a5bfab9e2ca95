"""Open text as people's programs save it: gzipped or not, in any common encoding."""

import codecs
import gzip
import io
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeVar

from scsrca._utils import log

from .limits import GZIP_EXPANSION, MIB

T = TypeVar("T")

# UTF-32's marks come first, since one of them begins like UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class _BoundedGzip(gzip.GzipFile):
    """A gzip file that is refused once it has expanded past the limit."""

    def packed_position(self) -> int:
        return self.fileobj.tell()  # type: ignore[union-attr]

    def read1(self, size: int = -1) -> bytes:
        data = super().read1(size)
        GZIP_EXPANSION.check(Path(self.name).name, self.packed_position(), self.tell())
        return data


def _is_gzip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"\x1f\x8b"


def _open_bytes(path: Path) -> IO[bytes]:
    return _BoundedGzip(path) if _is_gzip(path) else path.open("rb")  # type: ignore[return-value]


def _try_expanding(path: Path) -> None:
    """Expand the start of a gzip file for nothing, which meets the limit far sooner than parsing would."""
    with _BoundedGzip(path) as file:
        while file.packed_position() < 2 * MIB and file.read1(MIB):
            pass


def _likely_encodings(head: bytes) -> list[str]:
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return [marked]
    if head.count(0) > len(head) / 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return [] if 0 in head else ["utf-8", "cp1252"]


def parse_text(path: Path, parse: Callable[[IO[str]], T], encoding: str | None = None) -> T:
    """Stream a file through ``parse``; a second time as Windows-1252, if it proves not to be UTF-8."""
    try:
        if _is_gzip(path):
            _try_expanding(path)
        with _open_bytes(path) as file:
            candidates = [encoding] if encoding else _likely_encodings(file.read(4096))
        for candidate in candidates:
            name = "utf-8-sig" if codecs.lookup(candidate).name == "utf-8" else candidate
            try:
                with io.TextIOWrapper(_open_bytes(path), name) as text:
                    result = parse(text)
            except UnicodeError:
                continue
            if candidate == "cp1252" and not encoding:
                log.notice(
                    f"{path.name} is not UTF-8, so it was read as Windows-1252. "
                    "If names look wrong, pass encoding=."
                )
            return result
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(
            f"{path.name} is a damaged or incomplete gzip file ({error}). Fetch it again."
        ) from None
    raise ValueError(
        f"{path.name} is not text in {' or '.join(candidates) or 'any usual encoding'}. "
        "Save it as UTF-8, or name its encoding with encoding=."
    )
