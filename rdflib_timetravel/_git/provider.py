"""The provider that answers for a repository, with its revisions as moments."""

import threading
from collections.abc import Iterable, Iterator
from functools import partial

from rdflib_timetravel._errors import DamageError, UsageError, warn
from rdflib_timetravel._git import attachments
from rdflib_timetravel._git.commits import ChangedEntities, tags_by_version
from rdflib_timetravel._git.feed import GitFeed, summary_of
from rdflib_timetravel._git.line import START, Line
from rdflib_timetravel._git.revisions import NamedCommit, is_now, read_moment
from rdflib_timetravel._git.rewrites import Rewrites, RewrittenError
from rdflib_timetravel._index.commit_table import CommitTable
from rdflib_timetravel._index.provider import IndexProvider
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.times import FOREVER, SECOND, Moment, to_datetime, to_text
from rdflib_timetravel._repository.plumbing import COMMIT_SOURCE
from rdflib_timetravel._timelines.forwarding import ForwardingProvider
from rdflib_timetravel._timelines.memo import Memo
from rdflib_timetravel._timelines.options import Settings
from rdflib_timetravel._timelines.points import Branch, GitCommit, Point
from rdflib_timetravel._timelines.provider import Activity, Authorship, CommitRecord, Viewpoint
from rdflib_timetravel._timelines.timeline import Timeline


class GitProvider(ForwardingProvider):
    """An index of a repository. Inside it, versions that share a second are a microsecond apart."""

    def __init__(self, feed: GitFeed, settings: Settings) -> None:
        self._indexed = IndexProvider(feed, settings)
        super().__init__(self._indexed)
        self.is_git = True
        self.index = self._indexed.index
        self._feed = feed
        self._lock = threading.RLock()
        self._last_seen = Line()
        #: When the line was last compared with the repository. Reading as of then does not compare it again.
        self._seen_from = Viewpoint.of(FOREVER)
        self._rewrites = Rewrites()
        self._tags: dict[str, tuple[str, ...]] = {}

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
        self._tags = tags_by_version(line, self._feed.repository.tags())
        versions = [each for each in line.versions if each.changes_data and start < each.moment <= end]
        for version in reversed(versions) if newest_first else versions:
            yield self._record(line.commits[version.position], version.moment, viewpoint)

    def commit_list(self, viewpoint: Viewpoint) -> CommitTable:
        self._check(viewpoint)
        self._tags = tags_by_version(self._last_seen, self._feed.repository.tags())
        return self._indexed.commit_list(viewpoint)

    def _record(self, commit: str, moment: Moment, viewpoint: Viewpoint) -> CommitRecord:
        content = self._indexed.attachment(attachments.commit_key(commit), viewpoint)
        if content is None:
            raise RewrittenError(
                f"{self.name}: the history was rewritten while its commits were listed; ask again"
            )
        agent, message = attachments.unpack_commit(content)
        authorship = Authorship(moment, (agent,), (COMMIT_SOURCE + commit,))
        read = partial(self.changed_entities, moment - 1, moment, viewpoint._replace(latest=moment))
        return CommitRecord(authorship, (message,) if message else (), ChangedEntities(read))

    def _current_line(self) -> Line:
        """The line as the repository has it at this instant."""
        with self._lock:
            self._seen_from = Viewpoint.of(FOREVER)
            state = self._indexed.feed_state(self._seen_from)
            if state["edition"] != self._last_seen.edition:
                line = Line.from_json(state)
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
        change, doubts, prefixes, omissions = attachments.unpack_branch(content)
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
