"""The files inside gzip and zip files, unpacked to temporary space within a limit."""

import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from transcost.common import limits
from transcost.common.problems import InputError, Problem

_DEEPEST = 3
_IN_MEMORY_BYTES = 16 * limits.MEGABYTE
# What packers and senders put beside the data.
_NOT_DATA = re.compile(r"(?i)(?:^|/)(?:__MACOSX/|\.[^./]|~\$|read_?me|thumbs\.db)|(?:/|\.(?:pdf|xslt?|xsd|html?|md))$")
_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError)


def unpacked(stream: IO[bytes], file: str, limit: int) -> Iterator[tuple[str, IO[bytes]]]:
    """Each file's name and content, which is open until the next. A file that is not packed is itself."""
    return _Unpacker(file, limit).members(stream, file, 0)


class _Unpacker:
    def __init__(self, file: str, limit: int) -> None:
        self._file, self._limit, self._bytes, self._count = file, limit, 0, 0

    def members(self, stream: IO[bytes], name: str, depth: int) -> Iterator[tuple[str, IO[bytes]]]:
        inner = self._contents(stream, name)
        if inner is None:
            stream.seek(0)
            yield name, stream
            return
        if depth == _DEEPEST:
            raise InputError(Problem(f"it is packed more than {_DEEPEST} times over", "Unpack it", name))
        self._count += len(inner)
        limits.check_limit(self._count, limits.METER_FILES, "packed files", "Split the file", self._file)
        for member, opener in inner:
            with SpooledTemporaryFile(_IN_MEMORY_BYTES) as copy:
                self._copy(opener, copy, member)
                yield from self.members(copy, member, depth + 1)

    def _contents(self, stream: IO[bytes], name: str) -> list[tuple[str, Callable[[], Any]]] | None:
        stream.seek(0)
        mark = stream.read(4)
        stream.seek(0)
        if mark.startswith(b"\x1f\x8b"):
            return [(name, partial(gzip.GzipFile, fileobj=stream, mode="rb"))]
        if mark not in (b"PK\x03\x04", b"PK\x05\x06"):
            return None
        try:
            archive = zipfile.ZipFile(stream)
        except _DAMAGE:
            if name.lower().endswith(".zip"):
                raise _damaged(name) from None
            return None  # perhaps a workbook, whose reader says what is wrong
        if {"[Content_Types].xml", "mimetype"}.intersection(archive.namelist()):
            return None
        members = [info for info in archive.infolist() if not _NOT_DATA.search(info.filename)]
        if not members:
            raise InputError(Problem("the archive holds no data file", "Export it again, or remove it", name))
        members.sort(key=lambda info: info.filename)
        return [(f"{name}/{info.filename}", partial(archive.open, info)) for info in members]

    def _copy(self, opener: Callable[[], Any], copy: IO[bytes], name: str) -> None:
        """Counts the bytes as they come, since the size that an archive states may be false."""
        try:
            with opener() as packed:
                while piece := packed.read(limits.MEGABYTE):
                    self._bytes += len(piece)
                    if self._bytes > self._limit:
                        cause = f"unpacked, it is over the limit of {self._limit:,} bytes"
                        raise InputError(Problem(cause, "Check that it is the right file, or split it", self._file))
                    copy.write(piece)
        except _DAMAGE:
            raise _damaged(name) from None


def _damaged(name: str) -> InputError:
    cause = "the packed file is damaged, cut short, or has a password"
    return InputError(Problem(cause, "Pack it again, without a password", name))
