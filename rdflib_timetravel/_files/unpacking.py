"""Finding the documents in a file, a folder or an archive."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Generator, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, TypeAlias

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.document import CHUNK_SIZE, START_SIZE, Document, extension_of, stream_of

FilePath: TypeAlias = str | os.PathLike[str]
_Decompressor: TypeAlias = Callable[[IO[bytes]], io.BufferedIOBase]

MAX_ARCHIVE_DEPTH = 6
#: A file may unpack to FREE_EXPANSION bytes plus MAX_EXPANSION times its size. Real RDF stays under 100 times.
FREE_EXPANSION = 64 * 2**20
MAX_EXPANSION = 300

_DECOMPRESSORS: dict[bytes, _Decompressor] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_UNSUPPORTED = {".7z", ".rar", ".zst", ".hdt", ".dar"}
_BROKEN = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


def expansion_limit(size: int) -> int:
    """How many bytes a packed file of this size may unpack to. A writer must stay within it."""
    return FREE_EXPANSION + MAX_EXPANSION * size


def is_archive_name(name: str) -> bool:
    """Whether a file is named as a bundle of others, or as something that `unpack` will refuse."""
    return extension_of(name) in _UNSUPPORTED or bool(re.search(r"\.(zip|tgz|tar)\b", name, re.IGNORECASE))


def is_litter(name: str) -> bool:
    """Whether a file is hidden, or lies in a folder that is."""
    parts = PurePosixPath(name.replace("\\", "/")).parts
    return any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts)


def files_under(path: FilePath) -> list[Path]:
    """The file itself, or those in a folder and below, in a fixed order and without litter."""
    root = Path(path).expanduser()
    if not os.path.exists(root):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise SourceError(f"{str(path)[:300]}: no such file or folder")
    if not root.is_dir():
        return [root]

    def fail(error: OSError) -> None:
        raise SourceError(f"{error.filename}: {error.strerror}")

    found = []
    visited = set()
    for folder, subfolders, files in os.walk(root, onerror=fail, followlinks=True):
        real = os.path.realpath(folder)
        if real in visited:
            subfolders.clear()
            continue
        visited.add(real)
        subfolders[:] = sorted(name for name in subfolders if not is_litter(name))
        found += [Path(folder, name) for name in files if not is_litter(name)]
    return sorted(found)


def natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key under which v9 comes before v10."""
    # The extension is left out, or v1.0.ttl would follow v1.0.1.ttl.
    stem = re.sub(r"(\.[A-Za-z]\w*)+$", "", str(path))
    return [(text, int(digits or 0)) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", stem)]


def documents(path: FilePath) -> Iterator[Document]:
    """Every document at a path, whatever it is packed in."""
    for file in files_under(path):
        named = file == Path(path).expanduser()
        try:
            size = file.stat().st_size
            if file.is_file() and size > CHUNK_SIZE:
                document = Document(str(file), partial(_open, file), named)
            else:
                # A pipe can be read only once, so it is kept in memory, as a small file is.
                content = file.read_bytes()
                size = len(content)
                document = Document.of(str(file), content, named=named)
        except OSError as error:
            raise SourceError(f"{file}: {error.strerror}") from None
        yield from unpack(document, size)


def first_bytes(file: Path) -> Document:
    """Enough of a file to tell what kind it is."""
    with _open(file) as opened:
        return Document.of(str(file), opened.read(START_SIZE))


def unpack(document: Document, size: int) -> Iterator[Document]:
    """A document of `size` bytes, or what it holds if it is compressed or an archive."""
    return _FileUnpacker(size).unpack(document, 0)


def _open(file: Path) -> IO[bytes]:
    try:
        return file.open("rb")
    except OSError as error:
        raise SourceError(f"{file}: {error.strerror}") from None


class _FileUnpacker:
    """Unpacks one file, holding all its layers together to one limit.

    A compressed file is expanded as it is read. An archive's members are held in memory, one at a time.
    """

    def __init__(self, size: int) -> None:
        self._room = expansion_limit(size)

    def unpack(self, document: Document, depth: int) -> Iterator[Document]:
        if depth > MAX_ARCHIVE_DEPTH:
            raise SourceError(f"{document.name}: archives nest deeper than the limit of {MAX_ARCHIVE_DEPTH}")
        if document.extension in _UNSUPPORTED:
            raise SourceError(f"{document.name}: {document.extension} files cannot be read; unpack it first")
        try:
            members = self._members(document)
            if members is None:
                yield document
                return
            for member in members:
                yield from self.unpack(member, depth + 1)
        except _BROKEN as error:
            raise SourceError(f"{document.name}: cannot be unpacked: {error}") from None

    def _members(self, document: Document) -> Iterator[Document] | None:
        start = document.start
        for magic, decompressor in _DECOMPRESSORS.items():
            if start.startswith(magic):
                return iter([self._decompressed(document, decompressor)])
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._zip_members(document)
        if start[257:262] == b"ustar" and b"\0" in start[:257]:
            return self._tar_members(document)
        return None

    def _decompressed(self, document: Document, decompressor: _Decompressor) -> Document:
        counted = 0

        def chunks() -> Generator[bytes, None, None]:
            nonlocal counted
            position = 0
            try:
                with document.open() as packed, decompressor(packed) as file:
                    while chunk := file.read(CHUNK_SIZE):
                        position += len(chunk)
                        # Bytes that are read a second time count against the limit only once.
                        if position > counted:
                            self._count(document.name, position - counted)
                            counted = position
                        yield chunk
            except _BROKEN as error:
                raise SourceError(f"{document.name}: cannot be unpacked: {error}") from None

        return Document(document.name, lambda: stream_of(chunks()), document.named)

    def _zip_members(self, document: Document) -> Iterator[Document]:
        with document.open() as file:
            seekable = file if file.seekable() else io.BytesIO(file.read())
            with zipfile.ZipFile(seekable) as archive:
                for member in sorted(archive.infolist(), key=lambda member: member.filename):
                    if not member.is_dir() and not is_litter(member.filename):
                        yield self._member(f"{document.name}/{member.filename}", archive.open(member))

    def _tar_members(self, document: Document) -> Iterator[Document]:
        with document.open() as file, tarfile.open(fileobj=file, mode="r|") as archive:
            for member in archive:
                if member.isfile() and not is_litter(member.name):
                    content = archive.extractfile(member)
                    if content:
                        yield self._member(f"{document.name}/{member.name}", content)
            # tarfile stops quietly where a header is missing, but a whole archive ends with an empty one.
            if archive.fileobj.tell() < archive.offset + tarfile.BLOCKSIZE:
                raise tarfile.ReadError("the archive is cut off")
            # A compressed archive shows that it is cut off only when it is read to its end.
            while file.read(CHUNK_SIZE):
                pass

    def _member(self, name: str, file: IO[bytes]) -> Document:
        chunks = []
        with file:
            while chunk := file.read(CHUNK_SIZE):
                self._count(name, len(chunk))
                chunks.append(chunk)
        return Document.of(name, b"".join(chunks), named=False)

    def _count(self, name: str, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise SourceError(
                f"{name}: expands past the limit of {MAX_EXPANSION} times its size; "
                "if you trust it, unpack it first"
            )
