"""Which stored value an insertion is taken to have become, in a dump of a store that respelt it."""

import warnings

import pytest
from support.oracle import quads
from support.provenance import changed_in_2021
from support.reference import nodes
from support.spelled import A, B, G, H, P, Q, Quad, iri, nquads, typed, update

from rdflib_timetravel import HistoryWarning

pytestmark = pytest.mark.parametrize("host", ["file"], indirect=True)


def value(text, graph=G):
    """A quad from a lexical form and a datatype, such as "1.5 decimal"."""
    return Quad(A, P, typed(*text.rsplit(" ", 1)), graph)


@pytest.fixture
def undo(host, open_archive):
    """A function that gives the quads before an insertion, and whether reading them warned."""

    def read(inserted, stored):
        source = host(nquads(stored) + changed_in_2021(update(set(), set(inserted))))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HistoryWarning)
            before = quads(open_archive(source).dataset("2020"))
        return before, any(warning.category is HistoryWarning for warning in caught)

    return read


INTEGERS = "long int short byte nonNegativeInteger positiveInteger unsignedLong unsignedInt unsignedShort unsignedByte"
#: What was written, and what a store can have made of it.
SAME = [
    *[(f"5 {datatype}", "5 integer") for datatype in INTEGERS.split()],
    ("-5 negativeInteger", "-5 nonPositiveInteger"),
    (" 5 integer", "5.0 decimal"),
    ("-0 integer", "0 int"),
    ("1.0E2 double", "100 decimal"),
    ("NaN float", "NaN double"),
    ("45.12345678 float", "45.1235 float"),
    ("1000004 float", "1.0e6 float"),
    ("3.14159265358979312 double", "3.14159265359 decimal"),
    ("0.0000000000000012 decimal", "0.000000000000001 decimal"),
    ("1e400 double", "INF double"),
    ("1 boolean", "true boolean"),
    ("2020-05-05T12:00:00+02:00 dateTimeStamp", "2020-05-05T10:00:00Z dateTime"),
    ("2020-05-05T10:00:00.000999Z dateTime", "2020-05-05T10:00:00Z dateTime"),
    ("2020-05-05T10:00:00 dateTime", "2020-05-05T10:00:00Z dateTime"),
    ("10:00:00+00:00 time", "10:00:00Z time"),
    ("--05-05+00:00 gMonthDay", "--05-05Z gMonthDay"),
    ("PT60M dayTimeDuration", "PT1H duration"),
    ("P12M yearMonthDuration", "P1Y duration"),
]
#: What was written, and something close to it that no store makes of it.
OTHER = [
    ("45.1234 float", "45.3 float"),
    ("45.1234 float", "45.1244 float"),
    ("45.1234 double", "45.12340001 double"),
    ("45.1234 double", "45.1234001 float"),
    ("0.000000000000001 decimal", "0.000000000000004 decimal"),
    ("10000000000000001 integer", "10000000000000000 integer"),
    ("NaN double", "1 double"),
    ("2020-05-05T10:00:00.001Z dateTime", "2020-05-05T10:00:00Z dateTime"),
    ("2020-05-05T10:00:00+02:00 dateTime", "2020-05-05T10:00:00Z dateTime"),
    ("2020 gYear", "2020 integer"),
    ("5 integer", "5 string"),
    ("five integer", "five decimal"),
    ("five integer", "six integer"),
    ("x token", "x anyURI"),
    ("PT1H duration", "PT2H duration"),
]


@pytest.mark.parametrize(("written", "stored"), SAME)
def test_a_respelt_or_rounded_value_is_undone(undo, written, stored):
    others = {Quad(A, P, B), Quad(A, P, '"text"'), value(stored)._replace(predicate=Q)}
    assert undo([value(written)], {value(stored), *others}) == (nodes(others), False)


@pytest.mark.parametrize(("written", "stored"), OTHER)
def test_another_value_is_left_alone_with_a_warning(undo, written, stored):
    assert undo([value(written)], {value(stored)}) == (nodes({value(stored)}), True)


def test_a_datatype_that_we_do_not_know_is_compared_by_its_spelling(undo):
    written, stored = (Quad(A, P, f'"10:00{zone}"^^{iri("clock")}') for zone in ("+00:00", "Z"))
    assert undo([written], {stored}) == (nodes({stored}), True)


#: What was written, what it became, and a stored value that is less likely.
PREFERENCES = {
    "the nearer number above": (value("45.12346 float"), value("45.1235 float"), value("45.1234 float")),
    "the nearer number below": (value("45.12344 float"), value("45.1234 float"), value("45.1235 float")),
    "an equal number": (value("45.12340 float"), value("45.1234 double"), value("45.12339 float")),
    "the nearer time": (
        value("2020-05-05T10:00:00.0009Z dateTime"),
        value("2020-05-05T10:00:00.001Z dateTime"),
        value("2020-05-05T10:00:00Z dateTime"),
    ),
    "the same datatype": (value("05 long"), value("5 long"), value("5 int")),
    "the same graph": (value("5 int", H), value("5 integer", H), value("5 int", G)),
    "the same spelling in another graph": (
        value("1.50 decimal", H),
        value("1.50 decimal", G),
        value("1.5 decimal", G),
    ),
}


@pytest.mark.parametrize("name", PREFERENCES)
def test_the_likeliest_value_is_undone(undo, name):
    written, likely, other = PREFERENCES[name]
    assert undo([written], {likely, other}) == (nodes({other}), False)


def test_exact_matches_are_undone_before_near_ones(undo):
    """Each number is within rounding of the next only. The first must not take the second's own quad."""
    old, loose, exact, rounded = map(
        value, ["1.00002 float", "1.000005 float", "1.000012 float", "0.999997 float"]
    )
    assert undo([loose, exact], {old, exact, rounded}) == (nodes({old}), False)


def test_two_insertions_do_not_share_one_stored_value(undo):
    inserted = [value("05 int"), value("005 int")]
    assert undo(inserted, {value("5 int"), value("5 long")}) == (set(), False)
