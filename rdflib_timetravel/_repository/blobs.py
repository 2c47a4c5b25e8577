"""Reading the content of committed files."""

import re
import subprocess
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Self

from rdflib_timetravel._errors import SourceError, TimeTravelError
from rdflib_timetravel._files.document import START_SIZE
from rdflib_timetravel._files.syntaxes import LFS_POINTER
from rdflib_timetravel._repository.plumbing import Repository

_OTHER_ENCODING = re.compile(
    rb"""(?:\xef\xbb\xbf)?\s*<\?xml\s[^>]{0,100}?encoding\s*=\s*["'](?!utf-8["'])([\w.-]+)["']""",
    re.IGNORECASE,
)


class UnavailableError(SourceError):
    """A file's content is not in this clone, though it may be fetched later."""


class BlobReader:
    """Reads the content of files, from git or from Git LFS's own store.

    A SourceError is about one file, which can then be passed over. A failure of git itself is not one.
    `label` is always what a message calls the file.
    """

    def __init__(self, repository: Repository) -> None:
        self._repository = repository
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop()

    def read_file(self, commit: str, name: str, blob: str, label: str) -> bytes:
        """The content of a commit's file, in the encoding that it declares."""
        content = self.read(blob, label)
        declared = _OTHER_ENCODING.match(content)
        if not declared or not _is_utf8(content):
            return content
        if content.isascii() and not declared[1].lower().startswith((b"utf", b"ucs")):
            return content
        # git stores such a file as UTF-8, and leaves its XML declaration as it was.
        if self._repository.attribute(commit, name, "working-tree-encoding"):
            return content[: declared.start(1)] + b"UTF-8" + content[declared.end(1) :]
        return content

    def read(self, blob: str, label: str) -> bytes:
        content = self._stored(blob, label)
        pointer = LFS_POINTER.match(content[:START_SIZE].decode("latin-1"))
        if not pointer:
            return content
        digest = pointer[1]
        try:
            return (self._lfs_objects / digest[:2] / digest[2:4] / digest).read_bytes()
        except OSError:
            raise UnavailableError(
                f"{label}: is kept in Git LFS and has not been downloaded; run git lfs fetch --all"
            ) from None

    @cached_property
    def _lfs_objects(self) -> Path:
        return self._repository.shared_folder / (self._repository.setting("lfs.storage") or "lfs") / "objects"

    def _stored(self, blob: str, label: str) -> bytes:
        if self._process is None:
            self._process = self._repository.process("cat-file", "--batch", errors=subprocess.DEVNULL)
        requests, replies = self._process.stdin, self._process.stdout
        assert requests
        assert replies
        # If git has stopped, the empty reply shows it.
        with suppress(OSError):
            requests.write(f"{blob}\n".encode())
            requests.flush()
        header = replies.readline().split()
        if header[1:] == [b"missing"]:
            raise UnavailableError(f"{label}: its content is missing from this clone")
        content = replies.read(int(header[2])) if header else b""
        if replies.read(1):
            return content
        self._stop()
        if header or not self._repository.is_partial or self._repository.present_among([blob]):
            raise TimeTravelError(f"git stopped before it gave {label}")
        # git gives up when a remote fails. To ask that remote again for each file could take hours.
        self._repository.may_fetch = False
        raise UnavailableError(
            f"{label}: its content is not in this partial clone, and git could not fetch it"
        )

    def _stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                pass


def _is_utf8(content: bytes) -> bool:
    try:
        content.decode()
    except UnicodeDecodeError:
        return False
    return True
