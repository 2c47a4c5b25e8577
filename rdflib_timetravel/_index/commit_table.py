"""The tables that list an index's commits by number, so that a page or a count costs the same in any history."""

import json
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import islice

from rdflib_timetravel._index import logs
from rdflib_timetravel._index.sql import insert
from rdflib_timetravel._index.stored_records import authorship_from_text, authorship_to_text
from rdflib_timetravel._ocdm.changes import ChangeLog
from rdflib_timetravel._ocdm.terms import Term, text_of
from rdflib_timetravel._ocdm.times import BEGINNING, FOREVER, Moment
from rdflib_timetravel._timelines.commit_lists import CommitList, ListedCommit
from rdflib_timetravel._timelines.points import Point
from rdflib_timetravel._timelines.provider import Authorship, descriptions_in
from rdflib_timetravel._timelines.ties import LogCache, listed_commits, told_apart

#: In `commit_numbers`, this stands for all the agents together.
_EVERYONE = 0
_ROWS_AT_ONCE = 10_000
_CACHED_LOGS = 250_000

_COUNT = """
SELECT number + 1 FROM commit_numbers WHERE agent = ? AND (time, position) < (?, ?)
ORDER BY time DESC, position DESC LIMIT 1
"""
_NUMBERED = """
SELECT time, position, later, text, summary FROM commit_numbers INDEXED BY commits_by_number
CROSS JOIN commits USING (time, position) CROSS JOIN terms ON terms.id = authorship
WHERE agent = ? AND number >= ? AND number < ? ORDER BY number
"""
_AGENTS = "SELECT term, (SELECT max(number) + 1 FROM commit_numbers WHERE agent = agents.id) FROM agents"
_FROM_A_TIME_ON = """
SELECT time, position, text FROM commits CROSS JOIN terms ON id = authorship
WHERE time >= ? ORDER BY time, position
"""


class CommitTable(CommitList):
    """Reads the tables. `connect` lends a connection to an index that is fresh."""

    def __init__(self, connect: Callable[[], AbstractContextManager[sqlite3.Connection]]) -> None:
        self._connect = connect

    def count(self, until: Point, agent: str | None) -> int:
        with self._connect() as connection:
            (tied,) = connection.execute(
                "SELECT count(*) FROM commits WHERE time = ?", [until.moment]
            ).fetchone()
            return _count_before(connection, _agent_id(connection, agent), until.moment, tied - until.later)

    def commits(self, numbers: range, agent: str | None) -> Sequence[ListedCommit]:
        commits = []
        with self._connect() as connection:
            rows = connection.execute(_NUMBERED, [_agent_id(connection, agent), numbers.start, numbers.stop])
            for time, earlier, later, authorship, summary in rows:
                _, agents, sources = authorship_from_text(time, authorship)
                identifier, description, size, first = json.loads(summary)
                commits.append(
                    ListedCommit(
                        identifier, time, earlier, later, agents, sources, description, size, tuple(first)
                    )
                )
        return commits

    def agents(self) -> dict[Term, int]:
        with self._connect() as connection:
            return {json.loads(term): count for term, count in connection.execute(_AGENTS) if count}


def _agent_id(connection: sqlite3.Connection, agent: str | None) -> int | None:
    """An agent's id, which is None if it has made no commit."""
    if agent is None:
        return _EVERYONE
    row = connection.execute("SELECT id FROM agents WHERE name = ?", [json.dumps(agent)]).fetchone()
    return None if row is None else int(row[0])


def _count_before(connection: sqlite3.Connection, agent: int | None, time: Moment, position: int) -> int:
    row = connection.execute(_COUNT, [agent, time, position]).fetchone()
    return 0 if row is None else int(row[0])


class CommitTableWriter:
    """Brings the tables into line with the events, in the transaction that changes those."""

    def __init__(self, connection: sqlite3.Connection, ids: Mapping[Term, int], *, anew: bool) -> None:
        self._connection = connection
        self._ids = ids
        #: Whether every commit is to be listed, as in a first build. Otherwise only those at `_times` are.
        self.anew = anew
        self._times: set[Moment] = set()

    def note(self, old: ChangeLog | None, new: ChangeLog) -> None:
        """Note the times at which an entity's new log takes part in other commits than its old one."""
        if self.anew:
            return
        before = {} if old is None else _parts_in_commits(old)
        after = _parts_in_commits(new)
        self._times.update(
            time for time in before.keys() | after.keys() if before.get(time) != after.get(time)
        )

    def save(self) -> None:
        """List the commits at those times again. Every log must have been stored."""
        if self.anew:
            intervals = [(BEGINNING, FOREVER)]
        else:
            intervals = [(time - 1, time) for time in sorted(self._times - {BEGINNING})]
        if not intervals:
            return
        cache = LogCache(_CACHED_LOGS)
        for start, end in intervals:
            self._connection.execute("DELETE FROM commits WHERE time > ? AND time <= ?", [start, end])
            self._insert("commits", "?, ?, ?, ?, ?", self._commit_rows(start, end, cache))

        earliest = intervals[0][0] + 1
        agents = [_EVERYONE, *[agent for (agent,) in self._connection.execute("SELECT id FROM agents")]]
        self._connection.executemany(
            "DELETE FROM commit_numbers WHERE agent = ? AND time >= ?",
            [(agent, earliest) for agent in agents],
        )
        self._insert("commit_numbers", "?, ?, ?, ?", self._number_rows(earliest))

    def _change_logs(self, entities: Iterable[Term]) -> Iterator[ChangeLog]:
        for entity in entities:
            yield logs.change_log(self._connection, entity)

    def _commit_rows(self, start: Moment, end: Moment, cache: LogCache) -> Iterator[Sequence[object]]:
        records = logs.commits(self._connection, start, end, newest_first=False)
        for tied in told_apart(records, self._change_logs, cache):
            for commit in listed_commits(tied):
                authorship = authorship_to_text(Authorship(commit.time, commit.agents, commit.sources))
                summary = json.dumps([commit.id, commit.description, commit.size, commit.first_entities])
                yield commit.time, commit.earlier, commit.later, self._ids[authorship], summary

    def _number_rows(self, earliest: Moment) -> Iterator[Sequence[object]]:
        """The numbers of the commits from a time on, which continue those of the earlier ones."""
        ids: dict[Term, int] = {}
        counts: dict[int, int] = {}
        for time, position, authorship in self._connection.execute(_FROM_A_TIME_ON, [earliest]):
            agents = {_EVERYONE}
            for term in authorship_from_text(time, authorship).agents:
                if term not in ids:
                    ids[term] = self._stored_agent(term)
                agents.add(ids[term])
            for agent in agents:
                if agent not in counts:
                    counts[agent] = _count_before(self._connection, agent, earliest, 0)
                yield agent, time, position, counts[agent]
                counts[agent] += 1

    def _stored_agent(self, term: Term) -> int:
        row = [json.dumps(text_of(term)), json.dumps(term)]
        self._connection.execute("INSERT OR IGNORE INTO agents (name, term) VALUES (?, ?)", row)
        agent = _agent_id(self._connection, text_of(term))
        assert agent is not None
        return agent

    def _insert(self, table: str, places: str, rows: Iterator[Sequence[object]]) -> None:
        while batch := list(islice(rows, _ROWS_AT_ONCE)):
            insert(self._connection, table, places, batch)


def _parts_in_commits(log: ChangeLog) -> dict[Moment, list[tuple[Authorship, list[str]]]]:
    """For each time, all that the commits there depend on in a log: who made each change, and its descriptions."""
    parts = defaultdict(list)
    for change in log.changes:
        parts[change.time].append(
            (Authorship.of(change.time, change.metadata), descriptions_in(change.metadata))
        )
    return parts
