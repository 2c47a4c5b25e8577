"""Bringing an index up to date with a repository."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from rdflib_timetravel._errors import SourceError
from rdflib_timetravel._files.jsonld import LocalContexts
from rdflib_timetravel._git import attachments
from rdflib_timetravel._git.line import START, Held, Line
from rdflib_timetravel._git.merged import MergeReader
from rdflib_timetravel._git.regrouping import Staging, log_until
from rdflib_timetravel._index.index_writer import IndexWriter
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.literals import returned
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Term
from rdflib_timetravel._repository.blobs import BlobReader
from rdflib_timetravel._repository.checkouts import CheckoutReader, net_change
from rdflib_timetravel._repository.choice import FileChoice, PathStep, check_paths, plan
from rdflib_timetravel._repository.file_versions import FileVersion, FileVersionReader, RememberingReader
from rdflib_timetravel._repository.hidden_removals import may_hide_removals
from rdflib_timetravel._repository.plumbing import Repository
from rdflib_timetravel._repository.selection import CommittedFile, Selection, committed_file

_ENTITIES_BETWEEN_REPORTS = 1000


class ChosenFiles:
    """Which files are read, and how. It is not safe across threads."""

    def __init__(self, repository: Repository, choice: FileChoice, contexts: LocalContexts) -> None:
        self.choice = choice
        self.base_of = cache(partial(_base_of, repository.top))
        self._contexts = contexts
        #: For commits off the line. One question about them can need the same version several times.
        self.remembering_reader = RememberingReader(DEFAULT_GRAPH, contexts, returned)

    def new_reader(self) -> FileVersionReader:
        # A change log holds literals as answers have them.
        return FileVersionReader(DEFAULT_GRAPH, self._contexts, returned)

    def parse(self, blobs: BlobReader, commit: str, name: str, blob: str) -> FileVersion:
        """One version of a file. Raises SourceError if it cannot be read."""
        file = committed_file(blobs, commit, name, blob)
        return self.remembering_reader.read(blob, file.label, file.read(), self.base_of(name), None)


def _base_of(top: Path, name: str) -> str:
    """Relative IRIs mean what they would to a parser of the checked-out file."""
    return (top / name).as_uri()


class LineUpdate:
    """One catch-up. It changes `line` along with the index."""

    def __init__(
        self,
        repository: Repository,
        blobs: BlobReader,
        files: ChosenFiles,
        writer: IndexWriter,
    ) -> None:
        self._repository = repository
        self._blobs = blobs
        self._chosen = files
        self._choice = files.choice
        self._writer = writer
        self._files = files.new_reader()
        self._base_of = files.base_of
        self._stored: dict[str, FileVersion] = {}
        self._has_logs = True
        self.line = Line.from_json(writer.state)

    def follow(self, commits: list[str], last_sound: int, replacements: str) -> None:
        """Make these commits the line. What the index has up to the position `last_sound` is kept if it fits."""
        position = START
        for ours, theirs in zip(self.line.commits[: last_sound + 1], commits, strict=False):
            if ours != theirs:
                break
            position += 1
        if position == self.line.end == len(commits) - 1:
            return None
        after = commits[position] if position != START else None
        known = self._choice_at(position) if position != START else self._choice
        new_commits = self._repository.first_parents(commits[-1], after)
        steps, choice = plan(self._repository, new_commits, replace(known, former=frozenset()))
        if position == START:
            check_paths(self._repository, steps, self._choice)
            self._start_afresh()
            self.line.replacements = replacements
        elif choice != known:
            # A rename has changed which files the earlier commits contribute.
            return self.follow(commits, START, replacements)
        was_cut = position < self.line.end
        if was_cut:
            self._cut_after(position)
        with closing(Staging(self._writer.ids)) as staging:
            self._read(steps, staging, must_restore=was_cut)
            self._store_logs(staging)
        return None

    def store_branch(self, commit: str) -> None:
        """Store the state at a commit off the line, against that at its latest ancestor on the line."""
        ancestors = self._repository.ancestry([commit])
        position = max((n for n, each in enumerate(self.line.commits) if each in ancestors), default=START)
        steps = self._plan_branch(position, commit)
        self._files = self._chosen.remembering_reader
        reader = self._reader_at(position)
        files = self._selection_of(commit).files(commit, steps[-1].choice)
        inherited = reader.problems
        earlier = reader.versions
        change = reader.move_to(files, _net_renames(steps))
        if any(each.leaves_doubt and each != inherited.get(name) for name, each in reader.problems.items()):
            # A file stays as it last was on the branch, and only the branch's own commits can tell how that was.
            reader.restore(earlier, inherited)
            selection = self._selection_of(steps[0].commit.parent)
            for step in steps:
                selection.apply(step.changes)
                reader.move_to(selection.files(step.commit.hash, step.choice), step.renamed)
            change = net_change(earlier.values(), reader.versions.values())
        omissions = [problem.message for problem in reader.problems.values() if problem.kind == "incomplete"]
        doubts = [problem.message for problem in reader.problems.values() if problem.leaves_doubt]
        if not files:
            doubts.append(f"commit {commit[:12]} has none of the files that are being read")
        prefixes = _with_declared(self._prefixes_at(position), reader.versions.values())
        may_hide = may_hide_removals(earlier, reader.versions, change.removed)
        content = attachments.pack_branch(
            attachments.StoredBranch(change, doubts, prefixes, omissions, may_hide)
        )
        self._writer.put(attachments.branch_key(commit), content)
        self.line.branches[commit] = position

    def store_merge(self, merge: str) -> None:
        """Store the changes of the commits inside a merge on the line."""
        parse = partial(self._chosen.parse, self._blobs)
        reader = MergeReader(self._repository, self.line.choice_ever(self._choice), parse)
        merged = reader.read(merge, partial(self._writer.progress, "Reading merged commits"))
        self._writer.put(attachments.merge_key(merge), attachments.pack_merged(merged))
        self.line.merges.append(merge)

    def forget_branch(self, commit: str) -> None:
        self._writer.delete(attachments.branch_key(commit))
        del self.line.branches[commit]

    def _plan_branch(self, position: int, head: str) -> list[PathStep]:
        """The steps from a position to a commit off the line, so that its renames are followed one by one."""
        fork = self.line.commits[position] if position != START else None
        choice = self._choice_at(position)
        # On the branch, the names that the files had at the fork are the ones to follow.
        choice = replace(choice.with_paths(choice.former), former=frozenset())
        steps, _ = plan(self._repository, self._repository.first_parents(head, fork), choice)
        return steps

    def _choice_at(self, position: int) -> FileChoice:
        return self.line.choice_at(position, self._choice)

    def _start_afresh(self) -> None:
        self._writer.clear()
        self._writer.prefixes.clear()
        self.line = Line()
        self._has_logs = False

    def _cut_after(self, position: int) -> None:
        moment = self.line.moment_at(position)
        logs = self._writer.change_logs(self._writer.entities_changed_after(moment))
        self._writer.replace(log_until(log, moment) for log in logs)
        self._writer.status.prefixes = self._prefixes_at(position)
        for declared in self.line.declarations:
            if declared > position:
                self._writer.delete(attachments.prefixes_key(declared))
        for dropped in self.line.commits[position + 1 :]:
            self._writer.delete(attachments.commit_key(dropped))
            self._writer.delete(attachments.merge_key(dropped))
        self.line.cut_after(position)
        for commit, base in list(self.line.branches.items()):
            if base > position:
                self.forget_branch(commit)

    def _read(self, steps: list[PathStep], staging: Staging, *, must_restore: bool) -> None:
        """Add commits to the line, and store the files of the last one. No file is looked at until one changes."""
        line = self.line
        reader = self._reader_at(line.end) if must_restore else None
        selection = self._selection_at(line.end)
        blobs = _blobs_of(self._files_at(line.end, selection))
        for done, (commit, changes, choice, renamed) in enumerate(steps):
            self._writer.progress("Reading commits", done, len(steps))
            selection.apply(changes)
            files = selection.files(commit.hash, choice)
            is_changed = _blobs_of(files) != blobs
            if is_changed and reader is None:
                reader = self._reader_at(line.end)
            line.commits.append(commit.hash)
            line.record_choice(choice)
            if is_changed and reader:
                blobs = _blobs_of(files)
                earlier = reader.versions
                change = reader.move_to(files, renamed)
                if may_hide_removals(earlier, reader.versions, change.removed):
                    line.hiding.append(line.end)
                self._declare(_with_declared(self._writer.prefixes, reader.versions.values()))
                held = {name: Held(version.blob, version.base) for name, version in reader.versions.items()}
                if line.record_problems(reader.problems, held) or any(change):
                    moment = line.add_version(commit, changes_data=any(change))
                    staging.add(commit, moment, change)
                    self._writer.put(attachments.commit_key(commit.hash), attachments.pack_commit(commit))
            if staging.is_full and reader:
                self._store_logs(staging)
                self._store_files(reader.versions)
                self._writer.state.update(line.to_json())
                self._writer.checkpoint()
        if reader:
            self._store_files(reader.versions)

    def _selection_at(self, position: int) -> Selection:
        return self._selection_of(self.line.commits[position] if position != START else "")

    def _selection_of(self, commit: str) -> Selection:
        """A submodule is another history, and is no fault of this one unless the user has named it."""
        tree = self._repository.tree(commit) if commit else {}
        return Selection(self._blobs, tree, with_submodules=False)

    def _files_at(self, position: int, selection: Selection) -> dict[str, CommittedFile]:
        if position == START:
            return {}
        return selection.files(self.line.commits[position], self._choice_at(position))

    def _reader_at(self, position: int) -> CheckoutReader:
        """A reader as it was after the commit at a position."""
        troubles = {trouble.name: trouble for trouble in self.line.troubles_at(position)}
        versions = {}
        for name, file in self._files_at(position, self._selection_at(position)).items():
            held = troubles[name].held if name in troubles else Held(file.blob, self._base_of(name))
            if held:
                versions[name] = self._version(self.line.commits[position], name, held)
        reader = CheckoutReader(self._files, self._base_of)
        reader.restore(versions, {name: trouble.problem for name, trouble in troubles.items()})
        return reader

    def _version(self, commit: str, name: str, held: Held) -> FileVersion:
        content = self._writer.get(attachments.file_key(name))
        if content:
            version = self._stored[name] = attachments.unpack_file(content)
            if version.blob == held.blob and version.base in {None, held.base}:
                return version
        file = committed_file(self._blobs, commit, name, held.blob)
        try:
            return self._files.read(held.blob, file.label, file.read(), held.base, None)
        except SourceError as error:
            raise SourceError(f"{error}; it could be read before, so the index must be rebuilt") from None

    def _prefixes_at(self, position: int) -> dict[str, str]:
        key = attachments.prefixes_key(self.line.declaration_at(position))
        return attachments.unpack_prefixes(self._writer.get(key))

    def _declare(self, prefixes: dict[str, str]) -> None:
        """Make these the prefixes of the last commit."""
        if list(prefixes.items()) != list(self._writer.prefixes.items()):
            self._writer.status.prefixes = prefixes
            self._writer.put(attachments.prefixes_key(self.line.end), attachments.pack_prefixes(prefixes))
            self.line.declarations.append(self.line.end)

    def _store_files(self, versions: Mapping[str, FileVersion]) -> None:
        for name in set(self.line.files) - versions.keys():
            self._writer.delete(attachments.file_key(name))
        for name, version in versions.items():
            if version is not self._stored.pop(name, None):
                self._writer.put(attachments.file_key(name), attachments.pack_file(version))
        self.line.files = sorted(versions)

    def _store_logs(self, staging: Staging) -> None:
        def stored_log(entity: Term) -> ChangeLog:
            (log,) = self._writer.change_logs([entity])
            return log

        if self._has_logs:
            self._writer.replace(self._counted(staging.change_logs(stored_log), len(staging.entities)))
        else:
            logs = staging.change_logs(lambda entity: ChangeLog(entity, frozenset()))
            self._writer.add(self._counted(logs, len(staging.entities)))
        self._has_logs = True
        staging.clear()

    def _counted(self, logs: Iterable[ChangeLog], total: int) -> Iterator[ChangeLog]:
        for done, log in enumerate(logs):
            if done % _ENTITIES_BETWEEN_REPORTS == 0:
                self._writer.progress("Indexing entities", done, total)
            yield log


def _with_declared(earlier: Mapping[str, str], versions: Iterable[FileVersion]) -> dict[str, str]:
    """Some prefixes, and after them those of these files. Where files disagree, the largest comes last and wins."""
    prefixes = dict(earlier)
    for version in sorted(versions, key=lambda version: (len(version.quads), version.blob)):
        for prefix, namespace in sorted(version.prefixes.items()):
            prefixes.pop(prefix, None)
            prefixes[prefix] = namespace
    return prefixes


def _net_renames(steps: Iterable[PathStep]) -> dict[str, str]:
    """For each file that some commits renamed, its name before the first of them."""
    first_names: dict[str, str] = {}
    for step in steps:
        first_names |= {new: first_names.get(old, old) for new, old in step.renamed.items()}
    return first_names


def _blobs_of(files: Mapping[str, CommittedFile]) -> dict[str, str]:
    return {name: file.blob for name, file in files.items()}
