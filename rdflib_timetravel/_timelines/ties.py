"""Telling apart the commits that share a time, and putting them in order.

OCDM orders only each entity's own snapshots. So two commits at one time have a known order only if they
touch the same entity. Otherwise they are put in order of agent and source.
"""

import threading
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import NamedTuple, TypeAlias

from cachetools import LRUCache

from rdflib_timetravel._ocdm.changes import Change, ChangeLog
from rdflib_timetravel._ocdm.commit_ids import commit_id
from rdflib_timetravel._ocdm.terms import Term, text_of
from rdflib_timetravel._ocdm.times import Moment, to_datetime
from rdflib_timetravel._timelines.commit_lists import ListedCommit
from rdflib_timetravel._timelines.provider import (
    Authorship,
    CommitRecord,
    TimelineProvider,
    Viewpoint,
    descriptions_in,
)

#: Gives the whole change log of each of some entities.
ReadLogs: TypeAlias = Callable[[Iterable[Term]], Iterable[ChangeLog]]

_NAMED_ENTITIES = 3
# A change with its metadata takes about as much room as this many quads.
_WEIGHT_OF_A_CHANGE = 5


class OrderedCommit(NamedTuple):
    """A commit that has been told apart from the others at its time."""

    id: str
    record: CommitRecord
    #: Its snapshots. None stands for all those with its authorship.
    snapshots: frozenset[Term] | None = None

    @property
    def description(self) -> str | None:
        """The message that its snapshots have in common."""
        descriptions = self.record.descriptions
        if len(descriptions) > 1:
            descriptions = messages_among(descriptions)
        return descriptions[0] if len(descriptions) == 1 else None

    def includes(self, change: Change) -> bool:
        """Whether a change to one of its entities was made in this commit."""
        if self.snapshots is not None:
            return change.snapshot in self.snapshots
        return Authorship.of(change.time, change.metadata) == self.record.authorship


class LogCache:
    """Keeps the change logs that it reads, so that going through an entity's commits reads its log only once."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._logs: LRUCache[Term, ChangeLog] = LRUCache(size, getsizeof=self._weight)
        self._lock = threading.Lock()

    def logs(self, read: ReadLogs, entities: Iterable[Term]) -> Iterator[ChangeLog]:
        """The entities' logs, in any order. `read` is asked for those that are not kept."""
        unread = []
        for entity in entities:
            with self._lock:
                log = self._logs.get(entity)
            if log is None:
                unread.append(entity)
            else:
                yield log
        if not unread:
            return
        for log in read(unread):
            if self._size and len(log.changes) > 1:
                with self._lock:
                    self._logs[log.entity] = log
            yield log

    def _weight(self, log: ChangeLog) -> int:
        """A log that is too large takes the whole cache, since it is the one that would cost most to read again."""
        changed = sum(_WEIGHT_OF_A_CHANGE + len(change.added) + len(change.removed) for change in log.changes)
        return min(len(log.present) + changed, self._size)


def messages_among(descriptions: Iterable[str]) -> tuple[str, ...]:
    """The descriptions that people wrote, without those that OCDM's writers make up for each entity."""
    return tuple(text for text in descriptions if not text.startswith("The entity '"))


def ordered_commits(
    provider: TimelineProvider,
    start: Moment,
    end: Moment,
    viewpoint: Viewpoint,
    *,
    newest_first: bool = False,
) -> Iterator[list[OrderedCommit]]:
    """For each time in (start, end] that has commits, those commits from the first to the last."""
    records = provider.commits(start, end, viewpoint, newest_first=newest_first)
    read_logs = partial(provider.change_logs, viewpoint=viewpoint)
    return told_apart(records, read_logs, LogCache(provider.settings.cache_size))


def told_apart(
    records: Iterable[CommitRecord], read_logs: ReadLogs, cache: LogCache
) -> Iterator[list[OrderedCommit]]:
    """The commits of each run of records that share a time, from the first to the last."""
    for _, tied in groupby(records, lambda record: record.authorship.time):
        yield _ordered(sorted(tied), partial(cache.logs, read_logs))


def listed_commits(tied: Sequence[OrderedCommit]) -> list[ListedCommit]:
    """The commits at one time, as a list holds them."""
    listed = []
    for position, commit in enumerate(tied):
        (time, agents, sources), _, entities = commit.record
        listed.append(
            ListedCommit(
                id=commit.id,
                time=time,
                earlier=position,
                later=len(tied) - position - 1,
                agents=agents,
                sources=sources,
                description=commit.description,
                size=len(entities),
                first_entities=tuple(entities[:_NAMED_ENTITIES]),
            )
        )
    return listed


def _ordered(records: Sequence[CommitRecord], read_logs: ReadLogs) -> list[OrderedCommit]:
    has_several_messages = any(len(messages_among(record.descriptions)) > 1 for record in records)
    if len(records) == 1 and not has_several_messages:
        # Its entities are not looked at, since a provider may read them only when they are.
        return [OrderedCommit(_id(records[0].authorship, 0), records[0])]
    touches = Counter(entity for record in records for entity in record.entities)
    if touches.total() == len(touches) and not has_several_messages:
        return [OrderedCommit(_id(record.authorship, 0), record) for record in records]

    commits = []
    repeats: Counter[Authorship] = Counter()
    for changes in grouped_changes(read_logs(sorted(touches)), records[0].authorship.time):
        authorship = Authorship.of(changes[0].time, changes[0].metadata)
        descriptions = {text for change in changes for text in descriptions_in(change.metadata)}
        entities = {change.entity for change in changes}
        record = CommitRecord(authorship, tuple(sorted(descriptions)), tuple(sorted(entities)))
        snapshots = frozenset(change.snapshot for change in changes)
        commits.append(OrderedCommit(_id(authorship, repeats[authorship]), record, snapshots))
        repeats[authorship] += 1
    return commits


def _id(authorship: Authorship, repeat: int) -> str:
    agents, sources = map(text_of, authorship.agents), map(text_of, authorship.sources)
    return commit_id(to_datetime(authorship.time), agents, sources, repeat)


class _Key(NamedTuple):
    """What the changes of one commit have in common."""

    authorship: Authorship
    messages: tuple[str, ...]


def grouped_changes(logs: Iterable[ChangeLog], time: Moment) -> Iterator[list[Change]]:
    """The changes made at one time, commit by commit, in an order that keeps that of every entity."""
    chains = [log.changes[log.step_at(time - 1) + 1 : log.step_at(time) + 1] for log in logs]
    by_message = _authorships_with_several_commits(chains)

    def key_of(change: Change) -> _Key:
        key = _full_key(change)
        return key if key.authorship in by_message else key._replace(messages=())

    # An entity's consecutive changes in one commit form a run. Its first run is ready, and the others wait.
    ready: dict[_Key, list[deque[tuple[_Key, list[Change]]]]] = defaultdict(list)
    waiting: Counter[_Key] = Counter()
    for chain in filter(None, chains):
        runs = deque((key, list(run)) for key, run in groupby(chain, key_of))
        ready[runs[0][0]].append(runs)
        waiting.update(key for key, _ in list(runs)[1:])
    while ready:
        # If every commit that is ready also has changes that wait, one author made several commits.
        chosen = min(ready, key=lambda key: (waiting[key] > 0, key))
        changes = []
        for runs in ready.pop(chosen):
            changes += runs.popleft()[1]
            if runs:
                following, _ = runs[0]
                ready[following].append(runs)
                waiting[following] -= 1
        yield changes


def _full_key(change: Change) -> _Key:
    return _Key(Authorship.of(change.time, change.metadata), messages_among(descriptions_in(change.metadata)))


def _authorships_with_several_commits(chains: Iterable[Sequence[Change]]) -> set[Authorship]:
    """Those that changed one entity twice with different messages. Other writers' messages vary by entity."""
    found: set[Authorship] = set()
    for chain in chains:
        counts = Counter(key.authorship for key in set(map(_full_key, chain)))
        found.update(authorship for authorship, count in counts.items() if count > 1)
    return found
