"""Tags and the names of agents. They stand beside the snapshots, and so are in no change log.

A live source is asked for them each time, since no catch-up would see them change. Files cannot be asked once the
index is built, so what they say is stored.
"""

import json
import sqlite3
from collections.abc import Collection

from rdflib_timetravel._index import logs
from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.tags import TAGS
from rdflib_timetravel._ocdm.terms import Quad, Term, is_iri
from rdflib_timetravel._sources.source import Source
from rdflib_timetravel._sources.union import parts_of

#: The key of the attachment.
KEY = "annotations"


def to_store(connection: sqlite3.Connection, provenance: Source) -> bytes:
    """What the sources that are not live say of the tags, and of the agents that the index holds."""
    quads: list[Quad] = []
    for part in parts_of(provenance):
        if not part.live:
            quads += part.lookup(TAGS)
            quads += part.lookup(Scope(frozenset(filter(is_iri, logs.agents(connection)))))
    return json.dumps(quads).encode()


def read(subjects: Collection[Term], stored: bytes | None, provenance: Source) -> list[Quad]:
    """The quads about some subjects, from what was stored and from the live sources."""
    quads = [(s, p, o, g) for s, p, o, g in json.loads(stored or b"[]") if s in subjects]
    for part in parts_of(provenance):
        if part.live:
            quads += part.lookup(Scope(frozenset(subjects)))
    return quads
