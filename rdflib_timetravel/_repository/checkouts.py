"""The dataset that a commit's files hold together, followed from commit to commit."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.document import Document, extension_of
from rdflib_timetravel._files.syntaxes import is_history
from rdflib_timetravel._files.unpacking import unpack
from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE
from rdflib_timetravel._ocdm.terms import Quad
from rdflib_timetravel._repository.blobs import UnavailableError
from rdflib_timetravel._repository.file_versions import FileVersion, FileVersionReader
from rdflib_timetravel._repository.selection import CommittedFile

_FIRST_SUBJECTS = re.compile(rb"^<([^>]*)> ", re.MULTILINE)


class CheckoutChange(NamedTuple):
    removed: set[Quad]
    added: set[Quad]


class Problem(NamedTuple):
    """Why a file is not read as it stands in a commit."""

    kind: Literal["broken", "unavailable", "emptied", "incomplete", "history"]
    blob: str
    message: str

    @property
    def leaves_doubt(self) -> bool:
        """Whether the data may differ from what the commit's author meant."""
        return self.kind in {"broken", "unavailable"}

    def continues(self, earlier: "Problem") -> bool:
        """Whether it is no news to someone who was told of the file's earlier problem."""
        return self.kind == earlier.kind and (self.kind != "incomplete" or self.message == earlier.message)


class CheckoutReader:
    """Takes each commit's files in turn and gives the net change, with blank nodes skolemized.

    Only files that changed are parsed. A commit cannot be mended, so a file that does not parse is no
    error: it stays as it last was, under any new name, and is listed in `problems`.
    """

    def __init__(self, reader: FileVersionReader, base_of: Callable[[str], str | None]) -> None:
        self._reader = reader
        self._base_of = base_of
        self.versions: dict[str, FileVersion] = {}
        self.problems: dict[str, Problem] = {}
        #: The files whose problem began in the last commit.
        self.new_problems: list[str] = []

    def move_to(self, files: Mapping[str, CommittedFile], renamed: Mapping[str, str]) -> CheckoutChange:
        problems = self._histories(files, renamed)
        versions = {}
        for name, file in files.items():
            if name in problems:
                continue
            former = renamed.get(name, name)
            version, problem = self._read(name, file, self.versions.get(former))
            if version:
                versions[name] = version
            if version and version.omissions and not problem:
                problem = Problem("incomplete", file.blob, "; ".join(version.omissions))
            if problem:
                problems[name] = problem
        self.new_problems = []
        for name, problem in problems.items():
            earlier = self.problems.get(renamed.get(name, name))
            if earlier is None or not problem.continues(earlier):
                self.new_problems.append(name)
        change = net_change(self.versions.values(), versions.values())
        self.restore(versions, problems)
        return change

    def restore(self, versions: dict[str, FileVersion], problems: dict[str, Problem]) -> None:
        """Go on from where another reader was."""
        self.versions = versions
        self.problems = problems

    def _read(
        self, name: str, file: CommittedFile, previous: FileVersion | None
    ) -> tuple[FileVersion | None, Problem | None]:
        problem = self.problems.get(name)
        if problem and problem.blob == file.blob:
            return previous, problem
        base = self._base_of(name)
        for version in filter(None, (previous, *self.versions.values())):
            if version.blob == file.blob and version.base in {None, base}:
                return version, None
        outcome = "it stays as it last was" if previous else "it is left out"
        fault = "cannot be read"
        try:
            content = file.read()
            fault = "does not parse"
            version = self._reader.read(file.blob, file.label, content, base, previous)
        except SourceError as error:
            message = f"a file {fault}, so {outcome}: {error}"
            if isinstance(error, UnavailableError):
                return previous, Problem("unavailable", file.blob, message)
            return previous, Problem("broken", file.blob, message)
        if not content.strip() and previous and (previous.quads or previous.structures):
            return version, Problem(
                "emptied", file.blob, f"{file.label} is empty, so its triples are deleted"
            )
        return version, None

    def _histories(
        self, files: Mapping[str, CommittedFile], renamed: Mapping[str, str]
    ) -> dict[str, Problem]:
        """The files that `convert` wrote. Data written apart is known by arriving with its provenance."""
        found = {}
        arrivals = {}
        provenance = []
        for name, file in files.items():
            if extension_of(name) not in {".nq", ".nquads"}:
                continue
            former = renamed.get(name, name)
            problem = self.problems.get(former)
            seen = problem or self.versions.get(former)
            if problem and problem.kind == "history":
                found[name] = problem
            elif seen is None or seen.blob != file.blob:
                document = _unpacked(file)
                if is_history(document):
                    found[name] = _history_problem(file)
                    provenance.append(document)
                elif seen is None:
                    arrivals[name] = document
        for name, document in arrivals.items():
            if any(_is_data_of(document, history) for history in provenance):
                found[name] = _history_problem(files[name])
        return found


def net_change(before: Collection[FileVersion], after: Collection[FileVersion]) -> CheckoutChange:
    """The change from what some files hold together to what others do, with blank nodes skolemized.

    A file that is on both sides costs little, since it is only asked whether it holds what the others changed.
    """
    gone = list((Counter(before) - Counter(after)).elements())
    come = list((Counter(after) - Counter(before)).elements())
    old_quads, new_quads = _quads_in(gone), _quads_in(come)
    lost, gained = old_quads - new_quads, new_quads - old_quads
    if _has_skolem_iri(lost) or _has_skolem_iri(gained):
        # A file may itself hold our skolem IRIs, so such a quad can be there for two reasons.
        old_state, new_state = _whole_state(before), _whole_state(after)
        return CheckoutChange(old_state - new_state, new_state - old_state)

    growth: Counter[str] = Counter()
    for version in come:
        growth.update(version.copies)
    for version in gone:
        growth.subtract(version.copies)
    changed = {digest for digest, difference in growth.items() if difference}
    copies_before: Counter[str] = Counter()
    for version in before:
        for digest in version.copies.keys() & changed:
            copies_before[digest] += version.copies[digest]
    structures = {each.digest: each for version in gone + come for each in version.structures}
    for digest in changed:
        # Copies are numbered from 1, so it is the last ones that come and go.
        fewer, more = sorted([copies_before[digest], copies_before[digest] + growth[digest]])
        side = gained if growth[digest] > 0 else lost
        for copy in range(fewer + 1, more + 1):
            side.update(structures[digest].skolemized(copy))

    for version in after:
        lost -= lost & version.quads
    for version in before:
        gained -= gained & version.quads
    return CheckoutChange(lost, gained)


def _quads_in(versions: Sequence[FileVersion]) -> set[Quad]:
    if len(versions) == 1:
        return versions[0].quads
    return set().union(*(version.quads for version in versions))


def _has_skolem_iri(quads: Iterable[Quad]) -> bool:
    return any(
        SKOLEM_BASE in subject or SKOLEM_BASE in value or SKOLEM_BASE in graph
        for subject, _, value, graph in quads
    )


def _whole_state(versions: Iterable[FileVersion]) -> set[Quad]:
    state: set[Quad] = set()
    copies: Counter[str] = Counter()
    for version in versions:
        state |= version.quads
        for structure in version.structures:
            copies[structure.digest] += 1
            state.update(structure.skolemized(copies[structure.digest]))
    return state


def _history_problem(file: CommittedFile) -> Problem:
    return Problem("history", file.blob, f"{file.label} is part of a converted history, so it is left out")


def _unpacked(file: CommittedFile) -> Document:
    """A file's content. What is wrong with one that cannot be read is reported when it is parsed."""
    try:
        content = file.read()
        for document in unpack(Document.of(file.label, content), len(content)):
            return document
    except SourceError:
        pass
    return Document.of(file.label, b"")


def _is_data_of(data: Document, history: Document) -> bool:
    """Whether a history has no data of its own, and has snapshots of the first subjects in the data."""
    try:
        content = history.read()
    except SourceError:
        return False
    if not content.rstrip().endswith(b"/prov/> ."):
        return False
    subjects = set(_FIRST_SUBJECTS.findall(data.start))
    return bool(subjects) and all(b"<%s/prov/se/1> " % subject in content for subject in subjects)
