"""The table of terms, which gives each a small integer id."""

import sqlite3
import zlib
from collections.abc import Collection

from rdflib_timetravel._index.sql import insert, rows_for
from rdflib_timetravel._ocdm.literals import key_of_answer
from rdflib_timetravel._ocdm.storage import Spelling
from rdflib_timetravel._ocdm.terms import Term

#: The id of the term whose hash and encoded text are the next two parameters, as SQL.
ID_OF_TERM = "(SELECT id FROM terms WHERE hash = ? AND text = CAST(? AS TEXT))"

_MOST_REMEMBERED = 500_000


def encoded(term: Term) -> bytes:
    return term.encode("utf-8", "surrogatepass")


def decoded(content: bytes) -> Term:
    return content.decode("utf-8", "surrogatepass")


def hash_of(key: Term) -> int:
    """A hash that is the same in every process. It is signed, so that SQLite holds it in four bytes."""
    return zlib.crc32(encoded(key)) - 2**31


def identifying(term: Term) -> tuple[int, bytes]:
    """The parameters of `ID_OF_TERM`, for any term but a typed literal."""
    return hash_of(term), encoded(term)


def find_id(connection: sqlite3.Connection, term: Term) -> int | None:
    """The id of any term but a typed literal; None if the index has never held it."""
    found: int | None = connection.execute(f"SELECT {ID_OF_TERM}", identifying(term)).fetchone()[0]
    return found


def texts_of(connection: sqlite3.Connection, ids: Collection[int]) -> dict[int, Term]:
    """The term that each id stands for."""
    return dict(rows_for(connection, "SELECT id, text FROM terms WHERE id IN ({})", ids))


class TermIds(dict[Term, int]):
    """Gives a writer each term's id, and a new one to a new term. A term keeps its id for as long as it is used."""

    def __init__(self, connection: sqlite3.Connection, spelling: Spelling) -> None:
        super().__init__()
        self.spelling = spelling
        self._connection = connection
        self._unsaved: list[tuple[int, int, bytes]] = []
        (self._last_id,) = connection.execute("SELECT coalesce(max(id), 0) FROM terms").fetchone()
        self._remembers_all = self._last_id == 0

    def __missing__(self, term: Term) -> int:
        text = encoded(term)
        hashed = hash_of(key_of_answer(term, self.spelling))
        found: int | None = None
        if not self._remembers_all:
            (found,) = self._connection.execute(f"SELECT {ID_OF_TERM}", (hashed, text)).fetchone()
        if found is None:
            found = self._last_id = self._last_id + 1
            self._unsaved.append((found, hashed, text))
        self[term] = found
        return found

    def save(self) -> None:
        """Write the new terms to the table."""
        insert(self._connection, "terms", "?, ?, CAST(? AS TEXT)", self._unsaved)
        self._unsaved.clear()
        if len(self) > _MOST_REMEMBERED:
            self.clear()
            self._remembers_all = False
