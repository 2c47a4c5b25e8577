"""The tables of an index, and the record of its status."""

import json
import sqlite3
from dataclasses import asdict, dataclass, field
from typing import Any

from rdflib_timetravel._ocdm.times import BEGINNING, Moment

#: Marks a SQLite file as one of our indexes. It spells "RDTT".
APPLICATION_ID = 0x52445454
#: Raise this whenever the tables change, or the change logs that the same sources give. Older files are rebuilt.
FORMAT = 3

# A column that names a term holds its id. It must be declared INTEGER, or SQLite would scan, and be listed in
# `TERM_COLUMNS`, or an erasure would drop its terms.
TABLES = """
CREATE TABLE status (record TEXT NOT NULL);

-- The hash is that of the key by which a pattern's constant finds the term.
CREATE TABLE terms (id INTEGER PRIMARY KEY, hash INTEGER NOT NULL, text TEXT NOT NULL);
CREATE INDEX terms_by_hash ON terms (hash);

-- A row for each interval in which a quad held. `added_by` and `removed_by` are positions in the subject's
-- change log, which tell changes apart where they tie in time. An end that is open is NULL.
CREATE TABLE quads (
    subject INTEGER, predicate INTEGER, object INTEGER, graph INTEGER, added_by INTEGER,
    removed_by INTEGER, since INTEGER, until INTEGER,
    PRIMARY KEY (subject, predicate, object, graph, added_by)
) WITHOUT ROWID;

-- The rest of each entity's change log: its snapshots and their metadata.
CREATE TABLE logs (entity INTEGER PRIMARY KEY, snapshots BLOB NOT NULL);

-- Each snapshot by its time, once for each description or once with none (0).
-- Rows with no authorship (0) mark other times at which an entity may have changed.
CREATE TABLE events (
    time INTEGER, authorship INTEGER, entity INTEGER, description INTEGER,
    PRIMARY KEY (time, authorship, entity, description)
) WITHOUT ROWID;

-- Each commit, so that it can be listed without its events. `position` orders those that share a time, and
-- `later` counts the rest of them. `summary` is JSON.
CREATE TABLE commits (
    time INTEGER, position INTEGER, later INTEGER NOT NULL, authorship INTEGER NOT NULL, summary TEXT NOT NULL,
    PRIMARY KEY (time, position)
) WITHOUT ROWID;

-- The commits counted from 0: all of them as agent 0, and each agent's own. A count is the difference of two numbers.
CREATE TABLE commit_numbers (
    agent INTEGER, time INTEGER, position INTEGER, number INTEGER NOT NULL, PRIMARY KEY (agent, time, position)
) WITHOUT ROWID;
CREATE INDEX commits_by_number ON commit_numbers (agent, number);

-- The agents of those commits. `name` is the text by which users ask for one. Both it and `term` are JSON.
CREATE TABLE agents (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, term TEXT NOT NULL);

-- Each merge stands here twice, once for each of its entities. `survivor` is the one that records it.
CREATE TABLE merges (
    entity INTEGER, partner INTEGER, survivor INTEGER, PRIMARY KEY (entity, partner, survivor)
) WITHOUT ROWID;

-- Damage is `general` if it can bear on a pattern that its entity does not match.
CREATE TABLE damage (
    entity INTEGER, position INTEGER, general INTEGER NOT NULL, record TEXT NOT NULL,
    PRIMARY KEY (entity, position)
) WITHOUT ROWID;
CREATE INDEX general_damage ON damage (entity) WHERE general;

-- The generation times that a live source listed, by which we find what has changed there since. `number` is that
-- in the snapshot's name, or 0. The hash is of its name and its time.
CREATE TABLE listed (
    entity INTEGER, number INTEGER, day INTEGER, hash INTEGER, PRIMARY KEY (entity, number, day, hash)
) WITHOUT ROWID;

-- Whatever else a feed keeps.
CREATE TABLE attachments (key TEXT PRIMARY KEY, content BLOB NOT NULL);
"""

#: Every column that holds a term's id, or the negative of one. The records in `logs` hold ids too.
TERM_COLUMNS = {
    "quads": ("subject", "predicate", "object", "graph"),
    "logs": ("entity",),
    "events": ("authorship", "entity", "description"),
    "commits": ("authorship",),
    "merges": ("entity", "partner", "survivor"),
    "damage": ("entity",),
    "listed": ("entity", "day"),
}

# These are made at the end of a build, which is quicker than keeping them up during it, and packs them tighter.
OTHER_ORDERS = (
    "CREATE INDEX IF NOT EXISTS quads_by_predicate ON quads (predicate, object, subject, since, until)",
    # Few patterns have an object and no predicate, so this order saves room by leaving the times to the table.
    "CREATE INDEX IF NOT EXISTS quads_by_object ON quads (object, subject, predicate)",
    # With the table of events, this tells which entities can have had a triple by an early moment.
    "CREATE INDEX IF NOT EXISTS quads_from_the_beginning ON quads (subject) WHERE since IS NULL",
)


@dataclass
class Status:
    """What an index says of itself."""

    #: A digest of the sources and of the options that its content depends on.
    identity: str
    #: The name of the data source, for people.
    source: str
    #: Tells this file from any other that has stood at its path.
    build: str
    #: Whether the first build has come to its end.
    complete: bool = False
    #: Goes up whenever the content changes.
    generation: int = 0
    #: When the last catch-up began, and the last thorough one.
    updated: Moment = BEGINNING
    updated_thoroughly: Moment = BEGINNING
    #: The same two on the clock that cannot be set back, as `Stamp.elapsed`.
    updated_elapsed: float = 0.0
    updated_thoroughly_elapsed: float = 0.0
    has_damage: bool = False
    #: Whether erased values may remain in unused parts of the file's pages, or in pages that the log has replaced.
    erased_in_pages: bool = False
    erased_in_log: bool = False
    #: The name of the data source's `Spelling`.
    spelling: str = "as written"
    prefixes: dict[str, str] = field(default_factory=dict)
    #: The warnings that reading the sources gave. They are given again at each opening.
    notes: list[str] = field(default_factory=list)
    #: The feed's own record of how far it has read.
    state: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def read(cls, connection: sqlite3.Connection) -> "Status":
        (record,) = connection.execute("SELECT record FROM status").fetchone()
        return cls(**json.loads(record))

    def write(self, connection: sqlite3.Connection) -> None:
        connection.execute("REPLACE INTO status (rowid, record) VALUES (1, ?)", [json.dumps(asdict(self))])
