"""Writing several files all or nothing."""

import bz2
import gzip
import io
import lzma
import os
import re
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any, TextIO

from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._files.unpacking import FilePath, expansion_limit

_NQUADS_NAME = re.compile(r"\.(nq|nquads)(\.(gz|bz2|xz))?$", re.IGNORECASE)


def atomic_outputs(paths: Sequence[FilePath]) -> AbstractContextManager[list[TextIO]]:
    """A text file for each path. They replace what is there only if the block ends well."""
    return Outputs(paths).open()


class Outputs:
    """The files that a conversion writes. They are drafts until the `open` block has ended well."""

    def __init__(self, given: Sequence[FilePath]) -> None:
        self._paths = [Path(path).expanduser().resolve() for path in given]
        for path in self._paths:
            if path.exists() and not path.is_file():
                raise UsageError(f"cannot write {path}: it is not a regular file")
        for name in given:
            if not _NQUADS_NAME.search(os.fspath(name)):
                raise UsageError(f"cannot write {name}: the output is N-Quads, so name it .nq or .nq.gz")
        #: Set this within the block to keep the files that are replaced.
        self.keep_old = False
        #: Where each of them is kept, once the block has ended.
        self.kept: dict[Path, Path] = {}

    @contextmanager
    def open(self) -> Iterator[list[TextIO]]:
        """A text file for each path."""
        drafts = {path: _temporary_name(path) for path in self._paths}
        try:
            with ExitStack() as stack:
                files = {path: _open_text(path, draft, stack) for path, draft in drafts.items()}
                yield [files[path] for path in self._paths]
                for file in files.values():
                    file.flush()
                unpacked = {path: file.buffer.tell() for path, file in files.items()}
            for path, draft in drafts.items():
                if unpacked[path] > expansion_limit(draft.stat().st_size):
                    raise UsageError(
                        f"cannot write {path}: it would unpack to so many times its size that no reader would "
                        "trust it. Write a file that is not compressed"
                    )
            self._publish(drafts)
        except OSError as error:
            is_ours = not error.filename or str(error.filename).endswith((".tmp", *map(str, self._paths)))
            if not is_ours:
                raise SourceError(f"{error.filename}: {error.strerror}") from error
            names = " and ".join(map(str, drafts))
            raise SourceError(f"cannot write {names}: {error.strerror or error}") from error
        finally:
            for draft in drafts.values():
                if os.path.lexists(draft):
                    draft.unlink()

    def _publish(self, drafts: dict[Path, Path]) -> None:
        existing = [path for path in drafts if path.exists()]
        backups = (
            _names_to_keep(existing) if self.keep_old else {path: _temporary_name(path) for path in existing}
        )
        replaced = []
        try:
            for path, backup in backups.items():
                shutil.copymode(path, drafts[path])
                try:
                    backup.hardlink_to(path)
                except OSError:
                    shutil.copy2(path, backup)
            for path, draft in drafts.items():
                draft.replace(path)
                replaced.append(path)
            if self.keep_old:
                self.kept, backups = backups, {}
        except BaseException:
            for path in replaced:
                if path in backups:
                    backups.pop(path).replace(path)
                else:
                    path.unlink()
            raise
        finally:
            for backup in backups.values():
                backup.unlink(missing_ok=True)


def _temporary_name(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(8)}.tmp")


def _names_to_keep(paths: list[Path]) -> dict[Path, Path]:
    """Free names with one number. They are hidden, so that a read of the folder passes over them."""
    for number in count(1):
        names = {path: path.with_name(f".replaced-{number}.{path.name}") for path in paths}
        if not any(map(os.path.lexists, names.values())):
            break
    return names


def _open_text(path: Path, draft: Path, stack: ExitStack) -> TextIO:
    file: Any = stack.enter_context(draft.open("xb", buffering=2**20))
    stack.callback(os.fsync, file.fileno())
    stack.callback(file.flush)
    suffix = path.suffix.lower()
    if suffix == ".gz":
        # With no name and no time in the header, the same input gives the same bytes.
        file = stack.enter_context(gzip.GzipFile("", "wb", 4, file, mtime=0))
    elif suffix == ".bz2":
        file = stack.enter_context(bz2.BZ2File(file, "wb"))
    elif suffix == ".xz":
        file = stack.enter_context(lzma.LZMAFile(file, "wb"))  # noqa: SIM115 - the stack closes it
    text = io.TextIOWrapper(file, "utf-8", newline="\n")
    stack.callback(text.detach)
    return text
