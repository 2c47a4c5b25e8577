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
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from rdflib_timetravel._errors import SourceError, UsageError
from rdflib_timetravel._files.unpacking import FilePath

_NQUADS_NAME = re.compile(r"\.(nq|nquads)(\.(gz|bz2|xz))?$", re.IGNORECASE)


def _beside(path: Path) -> Path:
    return path.with_name(f".{secrets.token_hex(8)}.tmp")


def _text(path: Path, draft: Path, stack: ExitStack) -> TextIO:
    file: Any = stack.enter_context(draft.open("xb", buffering=2**20))
    stack.callback(os.fsync, file.fileno())
    stack.callback(file.flush)
    suffix = path.suffix.lower()
    if suffix == ".gz":  # with no name and no time in the header, the same input gives the same bytes
        file = stack.enter_context(gzip.GzipFile("", "wb", 4, file, mtime=0))
    elif suffix in {".bz2", ".xz"}:
        file = stack.enter_context((bz2.BZ2File if suffix == ".bz2" else lzma.LZMAFile)(file, "wb"))
    text = io.TextIOWrapper(file, "utf-8", newline="\n")
    stack.callback(text.detach)
    return text


@contextmanager
def atomic_outputs(given: Sequence[FilePath]) -> Iterator[list[TextIO]]:
    """A text file for each path. They replace what is there only if the block ends well."""
    paths = [Path(path).expanduser().resolve() for path in given]
    for path in paths:
        if path.exists() and not path.is_file():
            raise UsageError(f"cannot write {path}: it is not a regular file")
    for name in given:
        if not _NQUADS_NAME.search(os.fspath(name)):
            raise UsageError(f"cannot write {name}: the output is N-Quads, so name it .nq or .nq.gz")
    drafts = {path: _beside(path) for path in paths}
    try:
        with ExitStack() as stack:
            files = {path: _text(path, draft, stack) for path, draft in drafts.items()}
            yield [files[path] for path in paths]
        _publish(drafts)
    except OSError as error:
        if error.filename and not str(error.filename).endswith(
            (".tmp", *map(str, paths))
        ):  # the caller's own
            raise SourceError(f"{error.filename}: {error.strerror}") from error
        raise SourceError(
            f"cannot write {' and '.join(map(str, drafts))}: {error.strerror or error}"
        ) from error
    finally:
        for draft in drafts.values():
            if os.path.lexists(draft):
                draft.unlink()


def _publish(drafts: dict[Path, Path]) -> None:
    backups = {path: _beside(path) for path in drafts if path.exists()}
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
