"""The chosen files of each commit, reached through any links."""

import os
import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple, NoReturn

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._repository.blobs import BlobReader, UnavailableError
from rdflib_timetravel._repository.choice import FileChoice, PathSpec, is_within, shown
from rdflib_timetravel._repository.plumbing import ABSENT, LINK, SUBMODULE, TreeChange, TreeEntry

_MAX_LINKS = 40


class CommittedFile(NamedTuple):
    """A file as one commit has it."""

    #: Equal for two files with the same content.
    blob: str
    #: Names the commit and the file in a message.
    label: str
    #: Gives the content, or raises SourceError.
    read: Callable[[], bytes]


def committed_file(blobs: BlobReader, commit: str, name: str, blob: str) -> CommittedFile:
    label = _label(commit, name)
    return CommittedFile(blob, label, partial(blobs.read_file, commit, name, blob, label))


def _label(commit: str, name: str) -> str:
    return f"{commit[:12]}:{shown(name)}"


class Selection:
    """Follows a repository's tree from commit to commit, and gives the files to read in it."""

    def __init__(
        self, blobs: BlobReader, tree: Mapping[str, TreeEntry], *, with_submodules: bool = True
    ) -> None:
        """A submodule is given as a file that cannot be read. Without `with_submodules`, only if it is named."""
        self._with_submodules = with_submodules
        self._blobs = blobs
        self._tree = dict(tree)
        self._links = {name for name, entry in tree.items() if entry.mode == LINK}
        self._targets: dict[str, str | None] = {}
        # The choice with its links followed, and what it includes in the tree.
        self._choice = FileChoice(frozenset())
        self._chosen: set[str] = set()

    def apply(self, changes: Iterable[TreeChange]) -> None:
        for name, _, entry in changes:
            self._links.discard(name)
            self._chosen.discard(name)
            if entry.mode == ABSENT:
                del self._tree[name]
                continue
            self._tree[name] = entry
            if entry.mode == LINK:
                self._links.add(name)
            elif self._is_chosen(name):
                self._chosen.add(name)

    def files(self, commit: str, choice: FileChoice) -> dict[str, CommittedFile]:
        """The files to read. One that is reached only through a link has the link's name."""
        targets = dict(self._follow_links(choice))
        followed = choice.with_paths(filter(None, targets.values())) if targets else choice
        if followed != self._choice:
            self._choice = followed
            self._chosen = {name for name in self._tree if name not in self._links and self._is_chosen(name)}
        link_names = {target: link for link, target in targets.items()}
        files = {}
        for name in sorted(self._chosen):
            mode, blob = self._tree[name]
            if mode == SUBMODULE:
                cause = "is a submodule; to read its files, give it as the repository"
                files[name] = _unreadable(SUBMODULE, _label(commit, name), cause)
            else:
                key = link_names[name] if name in link_names and not choice.includes(name) else name
                files[key] = committed_file(self._blobs, commit, name, blob)
        for link, target in targets.items():
            if choice.includes(link) and not self._exists(target):
                cause = "is a link to something that is not in the repository"
                files[link] = _unreadable(LINK, _label(commit, link), cause)
        return files

    def _is_chosen(self, name: str) -> bool:
        choice = self._choice
        if self._tree[name].mode != SUBMODULE:
            return choice.includes(name)
        is_held = self._with_submodules and any(spec.holds(name) for spec in choice.paths)
        return (name in choice.names or is_held) and not choice.excludes(name)

    def _exists(self, path: str | None) -> bool:
        return path is not None and (path in self._tree or any(is_within(name, path) for name in self._tree))

    def _follow_links(self, choice: FileChoice) -> Iterator[tuple[str, str | None]]:
        """Each path that is or passes through a link, and each link in a folder, with where it leads."""
        if not self._links:
            return
        waiting = sorted(choice.paths.union(map(PathSpec, choice.names)))
        seen = set(choice.names)
        while waiting:
            spec = waiting.pop()
            links = sorted(filter(spec.holds, self._links))
            for link in links if spec.pattern else [spec.path, *links]:
                target = self._resolve(link)
                is_other_file = target in self._tree and not spec.includes(link)
                if target != link and not is_other_file and not choice.excludes(link):
                    yield link, target
                    if target and target not in seen:
                        seen.add(target)
                        waiting.append(PathSpec(target))

    def _resolve(self, path: str) -> str | None:
        """A path with its links followed, or None if they go round or leave the repository."""
        reached: list[str] = []
        remaining = path.split("/")
        followed = 0
        while remaining:
            part = remaining.pop(0)
            name = "/".join([*reached, part])
            if name in self._links:
                target = self._target(name)
                followed += 1
                if target is None or posixpath.isabs(target) or followed > _MAX_LINKS:
                    return None
                remaining[:0] = target.split("/")
            elif part == "..":
                if not reached:
                    return None
                reached.pop()
            elif part not in {"", "."}:
                reached.append(part)
        return "/".join(reached) or "."

    def _target(self, link: str) -> str | None:
        blob = self._tree[link].blob
        if blob not in self._targets:
            try:
                self._targets[blob] = os.fsdecode(self._blobs.read(blob, shown(link)))
            except UnavailableError:
                self._targets[blob] = None
        return self._targets[blob]


def _unreadable(kind: str, label: str, cause: str) -> CommittedFile:
    def refuse() -> NoReturn:
        raise SourceError(f"{label}: {cause}")

    return CommittedFile(kind, label, refuse)
