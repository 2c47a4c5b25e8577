"""Sources that a test changes line by line, and all that an archive says, to compare an index with a live read."""

import sqlite3
import warnings
from collections import Counter
from contextlib import closing

from rdflib import Literal

from rdflib_timetravel import HistoryWarning
from rdflib_timetravel.testing import History
from support.oracle import EX, parsed, quads


def lines_of(history):
    return set(history.nquads().splitlines())


def as_update(before, after):
    """The SPARQL that turns one set of N-Quads lines, each with a graph, into another."""

    def block(lines):
        split = (line[:-2].rpartition(" ") for line in sorted(lines))
        return " ".join(f"GRAPH {graph} {{ {triple} }}" for triple, _, graph in split)

    operations = [("DELETE", before - after), ("INSERT", after - before)]
    return " ; ".join(f"{verb} DATA {{ {block(lines)} }}" for verb, lines in operations if lines)


class Held:
    """Lines of N-Quads in a file, an rdflib dataset or a server. `source` stays the same as they change."""

    def __init__(self, lines, *, folder=None, server=None):
        self.lines, self.server, self.file = set(lines), server, folder and folder / "history.nq"
        if server:
            self.source = server.load(self.text(lines))
        elif self.file:
            self.source = self.file
            self.file.write_text(self.text(lines))
        else:
            self.source = parsed(self.text(lines))

    @staticmethod
    def text(lines):
        return "".join(line + "\n" for line in sorted(lines))

    def become(self, lines):
        if lines == self.lines:
            return
        if self.server:
            self.server.update(as_update(self.lines, lines))
        elif self.file:
            draft = self.file.with_suffix(".draft")
            draft.write_text(self.text(lines))
            draft.replace(self.file)
        else:
            for s, p, o, g in parsed(self.text(self.lines - lines)).quads():
                self.source.graph(g).remove((s, p, o))
            for s, p, o, g in parsed(self.text(lines - self.lines)).quads():
                self.source.graph(g).add((s, p, o))
        self.lines = set(lines)


def with_warnings(ask):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HistoryWarning)
        answer = ask()
    return answer, {str(w.message) for w in caught if w.category is HistoryWarning}


def everything_said(archive, entities, moments):
    """Every kind of answer, each with its warnings. The first question has no end, so an index catches up."""
    query = f"SELECT * {{ ?s <{EX.title}> ?t }}"
    asks = {
        "times": archive.times,
        "check": lambda: Counter(archive.check()),
        "changes": archive.changes,
        "commits": lambda: [(c.id, c.entities, c.description, c.delta) for c in archive.commits()],
        "spans": lambda: set(archive.query_versions(query).spans()),
        "diff": lambda: archive.diff(moments[0], moments[-1]),
    }
    for entity in entities:
        asks["history", entity] = lambda e=entity: archive.history(e, follow_merges=True)
        asks["blame", entity] = lambda e=entity: archive.blame(e, moments[-1])
        asks["entity", entity] = lambda e=entity: set(archive.at(moments[1]).predicate_objects(e))
    for when in moments:
        asks["all", when] = lambda t=when: quads(archive.dataset(t))
        asks["titles", when] = lambda t=when: set(archive.at(t).subject_objects(EX.title))
    return {name: with_warnings(ask) for name, ask in asks.items()}


def library(size, retitled=0):
    """Works that are made in 2020. The first few are retitled in 2021."""
    titles = [(EX[f"w{n}"], EX.title, Literal(f"old {n}"), EX.g) for n in range(size)]
    history = History().commit("2020", add=titles)
    if retitled:
        new = [(s, p, Literal(o.replace("old", "new")), g) for s, p, o, g in titles[:retitled]]
        history.commit("2021", add=new, remove=titles[:retitled])
    return history


def make_a_hole(index):
    """Overwrite the first page of the order that patterns with a predicate read."""
    with closing(sqlite3.connect(index)) as connection:
        (size,) = connection.execute("PRAGMA page_size").fetchone()
        (page,) = connection.execute(
            "SELECT rootpage FROM sqlite_master WHERE name = 'quads_by_predicate'"
        ).fetchone()
    with index.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(bytes(size))


def assert_reads_as(archive, history):
    assert archive.times() == history.times
    for when in history.times:
        assert set(archive.at(when)) == set(history.expected(when))
        assert set(archive.at(when).triples((None, EX.title, None))) == set(history.expected(when))
