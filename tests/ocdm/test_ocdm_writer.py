"""The OCDM writer resumes a chain exactly where another left it."""

from rdflib_timetravel._ocdm.entries import to_entry
from rdflib_timetravel._ocdm.writer import ChainEnd, Changeset, ProvenanceWriter

BOOK = "http://example.org/book"
OLD, NEW = (to_entry((BOOK, "http://example.org/title", title, "")) for title in ('"Dun"', '"Dune"'))
CHANGESETS = [
    Changeset(1, [], [OLD]),
    Changeset(2, [OLD], [NEW]),
    Changeset(3, [NEW], []),
    Changeset(4, [], [OLD]),
]


def test_a_resumed_chain_is_the_same_as_an_unbroken_one():
    writer = ProvenanceWriter()
    unbroken = [list(writer.write(changeset)) for changeset in CHANGESETS]
    ends = [ChainEnd(), ChainEnd(1, 1, is_open=True), ChainEnd(2, 1, is_open=True), ChainEnd(3, 0)]
    for end, changeset, expected in zip(ends, CHANGESETS, unbroken, strict=True):
        assert list(ProvenanceWriter({BOOK: end}).write(changeset)) == expected


def test_a_snapshot_that_emptied_its_entity_without_closing_is_closed_by_the_next():
    (text,) = ProvenanceWriter({BOOK: ChainEnd(2, 0, is_open=True)}).write(CHANGESETS[3])
    assert f"<{BOOK}/prov/se/2> <http://www.w3.org/ns/prov#invalidatedAtTime>" in text
