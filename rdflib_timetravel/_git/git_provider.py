"""The provider that answers for a repository, with its revisions as moments."""

import threading
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

from rdflib_timetravel._errors import DamageError, SourceError, UsageError, warn
from rdflib_timetravel._git import attachments
from rdflib_timetravel._git.authors import Authors, is_author
from rdflib_timetravel._git.git_feed import GitFeed, summary_of
from rdflib_timetravel._git.line import START, Line, Rewrites, RewrittenError
from rdflib_timetravel._git.merged import MergedCommit
from rdflib_timetravel._git.revisions import NamedCommit, is_now, read_moment
from rdflib_timetravel._git.tag_places import SideTag, side_tags, tags_by_version
from rdflib_timetravel._index.commit_table import CommitTable
from rdflib_timetravel._index.index_provider import IndexProvider
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import DEFAULT_GRAPH, Quad, Term, literal
from rdflib_timetravel._ocdm.times import FOREVER, SECOND, Moment, to_datetime, to_text
from rdflib_timetravel._ocdm.vocabulary import NAME
from rdflib_timetravel._repository.blobs import BlobReader
from rdflib_timetravel._repository.choice import FileChoice, with_renamed
from rdflib_timetravel._repository.file_versions import FileVersion
from rdflib_timetravel._repository.hidden_removals import HiddenRemoval, hidden_removal
from rdflib_timetravel._repository.plumbing import (
    COMMIT_SOURCE,
    AmbiguousRevisionError,
    CommitObject,
    NoSuchRevisionError,
    temporary_folder,
)
from rdflib_timetravel._repository.selection import Selection
from rdflib_timetravel._sources.git import Git
from rdflib_timetravel._timelines.forwarding import ForwardingProvider
from rdflib_timetravel._timelines.memo import Memo
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.points import Branch, GitCommit, Point
from rdflib_timetravel._timelines.provider import Activity, Authorship, CommitRecord, Viewpoint
from rdflib_timetravel._timelines.scanning import Scan, Scanner
from rdflib_timetravel._timelines.timeline import Timeline

_DEFAULTS = {"blank_nodes": "restore", "index": True}


class GitProvider(ForwardingProvider):
    """An index of a repository. Inside it, versions that share a second are a microsecond apart."""

    def __init__(self, feed: GitFeed, settings: Settings) -> None:
        self._indexed = IndexProvider(feed, settings)
        super().__init__(self._indexed)
        self.is_git = True
        self.index = self._indexed.index
        self._feed = feed
        self.repository = feed.repository
        self._authors = Authors(feed.repository)
        self._lock = threading.RLock()
        self._last_seen = Line()
        #: When the line was last compared with the repository. Reading as of then does not compare it again.
        self._seen_from = Viewpoint.of(FOREVER)
        self._rewrites = Rewrites()
        self._tags: dict[str, tuple[str, ...]] = {}
        #: The edition of the line, and the repository's tags, from which `_tags` was made.
        self._tags_placed: tuple[str, dict[str, list[str]]] | None = None

    def point(self, when: object) -> Point:
        named = read_moment(when, self._feed, self.settings.timezone)
        if isinstance(named, NamedCommit):
            return self._at_commit(named)
        line = self._current_line()
        # A time means the last of the commits in its second.
        moment = self.recorded(named) + SECOND - 1
        if is_now(when):
            # The last commit is the present, even if its author's clock was ahead of ours.
            moment = max(moment, line.moment_at(line.end))
        self._report(
            line.doubts_at(line.position_at(moment)) + _misdated(line, moment),
            line.omissions_at(line.position_at(moment)),
        )
        # The last commits may have changed nothing but prefixes.
        position = line.end if is_now(when) else line.position_at(moment)
        return Point(moment, prefixes=self._prefixes_at(line, position))

    def recorded(self, moment: Moment) -> Moment:
        return moment - moment % SECOND

    def git_commit(self, authorship: Authorship) -> GitCommit:
        commit = authorship.sources[0].removeprefix(COMMIT_SOURCE)
        return GitCommit(commit, self._tags.get(commit, ()))

    def memo(self, viewpoint: Viewpoint) -> Memo | None:
        return None if self._rewrites.overtake(viewpoint) else self._indexed.memo(viewpoint)

    def scanner(self, scan: Scan) -> Scanner | None:
        self._check(scan.viewpoint)
        return self._indexed.scanner(scan)

    def timelines(
        self, pattern: Pattern, viewpoint: Viewpoint, *, stops_early: bool = False
    ) -> Iterable[Timeline]:
        self._check(viewpoint)
        return super().timelines(pattern, viewpoint, stops_early=stops_early)

    def entity_timelines(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[Timeline]:
        self._check(viewpoint)
        return super().entity_timelines(entities, viewpoint)

    def change_logs(self, entities: Iterable[Term], viewpoint: Viewpoint) -> Iterator[ChangeLog]:
        self._check(viewpoint)
        return super().change_logs(entities, viewpoint)

    def changed_entities(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Iterator[Term]:
        self._check(viewpoint)
        return super().changed_entities(start, end, viewpoint)

    def activity(self, start: Moment, end: Moment, viewpoint: Viewpoint) -> Activity:
        self._check(viewpoint)
        return super().activity(start, end, viewpoint)

    def commits(
        self, start: Moment, end: Moment, viewpoint: Viewpoint, *, newest_first: bool = False
    ) -> Iterator[CommitRecord]:
        self._check(viewpoint)
        line = self._last_seen
        for version in line.versions_between(start, end, newest_first=newest_first):
            if version.changes_data:
                yield self._record(line.commits[version.position], version.moment, viewpoint)

    def commit_list(self, viewpoint: Viewpoint) -> CommitTable:
        self._check(viewpoint)
        return self._indexed.commit_list(viewpoint)

    def read_branch(self) -> None:
        """Catch up with the branch and its tags. `git_commit` gives the tags as they were at the last call."""
        with self._lock:
            line = self._current_line()
            tags = self.repository.tags()
            if (line.edition, tags) != self._tags_placed:
                self._tags = tags_by_version(line, tags)
                self._tags_placed = (line.edition, tags)

    def side_tags(self) -> list[SideTag]:
        """The tags that are off the line, oldest first."""
        return side_tags(self.repository, self._current_line())

    def annotations(self, subjects: Collection[Term], viewpoint: Viewpoint) -> list[Quad]:  # noqa: ARG002
        """All that git says of anything but the data is its authors' names."""
        agents = list(filter(is_author, subjects))
        names = self._authors.names(agents, self._current_line().commits[-1]) if agents else {}
        return [(agent, NAME, literal(name), DEFAULT_GRAPH) for agent, name in names.items()]

    def commit_object(self, revision: str) -> CommitObject:
        try:
            (commit,) = self.repository.commits([self._feed.commit_named(revision)])
        except (NoSuchRevisionError, AmbiguousRevisionError) as error:
            raise UsageError(str(error)) from None
        return commit

    def merged_commits(self, moment: Moment) -> list[MergedCommit]:
        """If the version at a moment is a merge, the commits inside it. They are read when first asked for."""
        with self._lock:
            line = self._last_seen
            version = line.version_at(line.position_at(moment))
            if version is None or not version.is_merge:
                return []
            merge = line.commits[version.position]
            if merge not in line.merges:
                self._feed.wanted_merge = merge
                try:
                    self._current_line()
                finally:
                    self._feed.wanted_merge = None
            content = self._indexed.attachment(attachments.merge_key(merge), self._seen_from)
        if content is None:
            raise RewrittenError(f"{self.name}: the history was rewritten while a merge was read; ask again")
        return attachments.unpack_merged(content)

    def hidden_removal(self, start: str, end: str) -> HiddenRemoval | None:
        """What some files lost between two moments, and others still state. Both must have been looked up."""
        with self._lock, BlobReader(self.repository) as blobs:
            line = self._last_seen
            earlier, later = self._commit_at(start, line), self._commit_at(end, line)
            if not (earlier and later and self._may_hide(earlier, later, line)):
                return None
            (changes,) = self.repository.changes([(later, earlier)])
            choice = with_renamed(
                self.repository, line.choice_ever(self._feed.choice), earlier, later, changes
            )
            after = self._versions_in(later, choice, blobs, {})
            return hidden_removal(self._versions_in(earlier, choice, blobs, after), after)

    def _commit_at(self, when: str, line: Line) -> str | None:
        named = read_moment(when, self._feed, self.settings.timezone)
        if isinstance(named, NamedCommit):
            return None if named.is_before else named.hash
        position = line.end if is_now(when) else line.position_at(self.recorded(named) + SECOND - 1)
        return None if position == START else line.commits[position]

    def _may_hide(self, earlier: str, later: str, line: Line) -> bool:
        """Whether it is worth parsing the files. For most diffs, what was noted as they were read rules that out."""
        first, last = line.position_of(earlier), line.position_of(later)
        if last is None:
            content = self._indexed.attachment(attachments.branch_key(later), self._seen_from)
            if content is None or later not in line.branches or attachments.unpack_branch(content).may_hide:
                return True
            last = line.branches[later]
        return first is None or first > last or any(first < position <= last for position in line.hiding)

    def _versions_in(
        self, commit: str, choice: FileChoice, blobs: BlobReader, known: Mapping[str, FileVersion]
    ) -> dict[str, FileVersion]:
        """What each file of a commit holds. One that cannot be read has had its warning, and is left out."""
        versions = {}
        files = Selection(blobs, self.repository.tree(commit), with_submodules=False).files(commit, choice)
        for name, file in files.items():
            version = known.get(name)
            if version is None and (
                stored := self._indexed.attachment(attachments.file_key(name), self._seen_from)
            ):
                version = attachments.unpack_file(stored)
            with suppress(SourceError):
                if version is None or version.blob != file.blob:
                    version = self._feed.files.parse(blobs, commit, name, file.blob)
                versions[name] = version
        return versions

    def _record(self, commit: str, moment: Moment, viewpoint: Viewpoint) -> CommitRecord:
        content = self._indexed.attachment(attachments.commit_key(commit), viewpoint)
        if content is None:
            raise RewrittenError(
                f"{self.name}: the history was rewritten while its commits were listed; ask again"
            )
        agent, message = attachments.unpack_commit(content)
        authorship = Authorship(moment, (agent,), (COMMIT_SOURCE + commit,))
        read = partial(self.changed_entities, moment - 1, moment, viewpoint._replace(latest=moment))
        return CommitRecord(authorship, (message,) if message else (), _ChangedEntities(read))

    def _current_line(self) -> Line:
        """The line as the repository has it at this instant."""
        with self._lock:
            self._seen_from = Viewpoint.of(FOREVER)
            state = self._indexed.feed_state(self._seen_from)
            if state["edition"] != self._last_seen.edition:
                line = self._feed.line_in(state)
                self._rewrites.compare(self._last_seen, line)
                self._last_seen = line
            return self._last_seen

    def _check(self, viewpoint: Viewpoint) -> None:
        """Refuse a view whose commits have left the index. Another process may have taken them out."""
        if self._indexed.attachment(attachments.EDITION_KEY, viewpoint) != self._last_seen.edition.encode():
            self._current_line()
        if self._rewrites.overtake(viewpoint):
            raise RewrittenError(
                f"{self.name}: the history has been rewritten, or the branch changed, since this view was made; "
                "make a new view"
            )

    def _at_commit(self, commit: NamedCommit) -> Point:
        with self._lock:
            self._feed.wanted = None if commit.is_before else commit.hash
            try:
                line = self._current_line()
            finally:
                self._feed.wanted = None
        position = line.position_of(commit.hash)
        if commit.is_before:
            if position != 0 or line.is_shallow:
                raise UsageError(f"{self.name}: {commit.name!r} names a parent that this clone does not have")
            return Point(line.moment_at(START))
        if position is None:
            return self._on_branch(commit, line)
        self._report(line.doubts_at(position), line.omissions_at(position))
        return Point(line.moment_at(position), prefixes=self._prefixes_at(line, position))

    def _prefixes_at(self, line: Line, position: int) -> dict[str, str]:
        key = attachments.prefixes_key(line.declaration_at(position))
        return attachments.unpack_prefixes(self._indexed.attachment(key, self._seen_from))

    def _on_branch(self, commit: NamedCommit, line: Line) -> Point:
        content = self._indexed.attachment(attachments.branch_key(commit.hash), self._seen_from)
        if content is None or self._current_line().branches.get(commit.hash) != line.branches[commit.hash]:
            raise RewrittenError(
                f"{self.name}: the repository changed while {commit.name!r} was read; ask again"
            )
        change, doubts, prefixes, omissions, _ = attachments.unpack_branch(content)
        self._report(doubts, omissions)
        moment = line.moment_at(line.branches[commit.hash])
        return Point(moment, branch=Branch(commit.name, change.removed, change.added), prefixes=prefixes)

    def _report(self, doubts: list[str], omissions: list[str]) -> None:
        if omissions:
            warn(summary_of(omissions))
        if not doubts:
            return
        message = summary_of(doubts)
        if self.settings.on_damage == "raise":
            raise DamageError(message)
        # The index has given its own notes already.
        if message not in self.index.status.notes:
            warn(message)


class _ChangedEntities(Sequence[Term]):
    """A commit's entities in order, which are read when they are first looked at."""

    def __init__(self, read: Callable[[], Iterable[Term]]) -> None:
        self._read = read

    @cached_property
    def _entities(self) -> list[Term]:
        return sorted(self._read())

    def __getitem__(self, position: Any) -> Any:
        return self._entities[position]

    def __iter__(self) -> Iterator[Term]:
        return iter(self._entities)

    def __len__(self) -> int:
        return len(self._entities)


def _misdated(line: Line, moment: Moment) -> list[str]:
    """What to say if a commit that is dated up to a moment is left out, since an earlier one is dated after it."""
    later = [version for version in line.versions if version.moment > moment]
    for version in later:
        if version.dated <= moment:
            ancestor = later[0]
            return [
                f"commit {line.commits[version.position][:12]} is dated {to_text(to_datetime(version.dated))}, "
                f"but is left out because it follows commit {line.commits[ancestor.position][:12]}, which is "
                f"dated {to_text(to_datetime(ancestor.dated))}; give a revision in place of the time"
            ]
    return []


def git_provider(git: Git, given: Mapping[str, object]) -> GitProvider:
    """A provider for a repository. With `index=False` its index is a temporary one."""
    options = dict(given)
    for name, default in _DEFAULTS.items():
        if options.get(name) is None:
            options[name] = default
    settings = Settings.of(options)
    feed = GitFeed(git, settings.jsonld_context)
    if settings.index:
        return GitProvider(feed, settings)
    return GitProvider(feed, Settings.of({**options, "index": temporary_folder(feed) / "index.db"}))
