"""The benchmark's generated history. A join with no rows would be quick for the wrong reason."""

import pyoxigraph
from benchmarks.lookalike import generate
from support import outside


def joined_quads(triples, words):
    """The triples whose predicates are among the words of the joins, as pyoxigraph's quads."""
    lines = [" ".join(triple) + " .\n" for triple in triples if triple.predicate in words]
    return pyoxigraph.parse("".join(lines), pyoxigraph.RdfFormat.N_TRIPLES)


def test_every_join_has_rows_in_every_daily_version():
    folder = outside.folder("bear-b")
    joins = {path.name: path.read_text() for path in folder.glob("queries/join/*")}
    assert len(joins) == 20
    words = set(" ".join(joins.values()).split())
    store = pyoxigraph.Store()
    for number, (added, deleted) in enumerate(generate(folder, "daily")):
        for quad in joined_quads(deleted, words):
            store.remove(quad)
        store.extend(joined_quads(added, words))
        empty = [name for name, where in joins.items() if not store.query(f"ASK {where}")]
        assert not empty, f"version {number}"
    assert number == 88
