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
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, TypeAlias

from rdflib_timetravel._errors import SourceError

FilePath: TypeAlias = str | os.PathLike[str]

MAX_ARCHIVE_DEPTH = 6
#: A file may unpack to this many bytes plus this many times its size. Real RDF stays under 100 times.
FREE_EXPANSION, MAX_EXPANSION = 64 * 2**20, 300

_STREAMS: dict[bytes, Callable[[IO[bytes]], io.BufferedIOBase]] = {
    b"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    b"BZh": bz2.BZ2File,
    b"\xfd7zXZ": lzma.LZMAFile,
}
_PACKED = re.compile(r"(\.(gz|bz2|xz|tar|tgz|zip))+$", re.IGNORECASE)
_UNSUPPORTED = {".7z", ".rar", ".zst", ".hdt", ".dar"}
_BROKEN = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


class Document(NamedTuple):
    """The unpacked bytes of one file."""

    name: str
    content: bytes
    #: Whether the user named this very file, rather than a folder or an archive that holds it.
    named: bool = True

    @property
    def extension(self) -> str:
        return extension_of(self.name)


def extension_of(name: str) -> str:
    """The extension under any packing, in lower case."""
    return PurePosixPath(_PACKED.sub("", name)).suffix.lower()


def is_archive_name(name: str) -> bool:
    """Whether a file is named as a bundle of others, or as something that `unpack` will refuse."""
    return extension_of(name) in _UNSUPPORTED or bool(re.search(r"\.(zip|tgz|tar)\b", name, re.IGNORECASE))


def files_under(path: FilePath) -> list[Path]:
    """The file itself, or those in a folder and below, in a fixed order and without litter."""
    root = Path(path).expanduser()
    if not os.path.exists(root):  # noqa: PTH110 - Path.exists raises on a name that is too long
        raise SourceError(f"{str(path)[:300]}: no such file or folder")
    if not root.is_dir():
        return [root]

    def fail(error: OSError) -> None:
        raise SourceError(f"{error.filename}: {error.strerror}")

    found, seen = [], set()
    for folder, folders, files in os.walk(root, onerror=fail, followlinks=True):
        if (real := os.path.realpath(folder)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not is_litter(name))
        found += [Path(folder, name) for name in files if not is_litter(name)]
    return sorted(found)


def natural_order(path: Path) -> list[tuple[str, int]]:
    """A sort key under which v9 comes before v10."""
    stem = re.sub(r"(\.[A-Za-z]\w*)+$", "", str(path))  # or v1.0.ttl would follow v1.0.1.ttl
    return [(text, int(digits or 0)) for text, digits in re.findall(r"([^0-9]*)([0-9]*)", stem)]


def documents(path: FilePath) -> Iterator[Document]:
    """Every document at a path, whatever it is packed in."""
    for file in files_under(path):
        try:
            content = file.read_bytes()
        except OSError as error:
            raise SourceError(f"{file}: {error.strerror}") from None
        yield from unpack(Document(str(file), content, named=file == Path(path).expanduser()))


def unpack(document: Document) -> Iterator[Document]:
    """The document itself, or what it holds if it is compressed or an archive."""
    return _Unpacker(len(document.content)).unpack(document, 0)


def is_litter(name: str) -> bool:
    parts = PurePosixPath(name.replace("\\", "/")).parts
    return any(part == "__MACOSX" or (part.startswith(".") and part != "..") for part in parts)


class _Unpacker:
    """Unpacks one file, holding all its layers together to one limit."""

    def __init__(self, size: int) -> None:
        self._room = FREE_EXPANSION + MAX_EXPANSION * size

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
        name, content, _ = document
        for magic, opener in _STREAMS.items():
            if content.startswith(magic):
                return iter([document._replace(content=self._read(name, opener(io.BytesIO(content))))])
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return self._zip(document)
        return self._tar(document) if content[257:262] == b"ustar" and b"\0" in content[:257] else None

    def _zip(self, document: Document) -> Iterator[Document]:
        with zipfile.ZipFile(io.BytesIO(document.content)) as archive:
            for member in sorted(archive.infolist(), key=lambda member: member.filename):
                if not member.is_dir() and not is_litter(member.filename):
                    name = f"{document.name}/{member.filename}"
                    yield Document(name, self._read(name, archive.open(member)), named=False)

    def _tar(self, document: Document) -> Iterator[Document]:
        with tarfile.open(fileobj=io.BytesIO(document.content), mode="r:") as archive:
            for member in archive:
                if member.isfile() and not is_litter(member.name) and (file := archive.extractfile(member)):
                    name = f"{document.name}/{member.name}"
                    yield Document(name, self._read(name, file), named=False)

    def _read(self, name: str, file: IO[bytes] | io.BufferedIOBase) -> bytes:
        chunks = []
        with file:
            while chunk := file.read(2**22):
                self._room -= len(chunk)
                if self._room < 0:
                    raise SourceError(
                        f"{name}: expands past the limit of {MAX_EXPANSION} times its size; "
                        "if you trust it, unpack it first"
                    )
                chunks.append(chunk)
        return b"".join(chunks)
