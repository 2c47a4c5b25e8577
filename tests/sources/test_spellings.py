"""Each server's spelling of typed literals, against what the server hands back."""

import json
import re
from itertools import combinations

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.oracle import EX
from support.reference import held_by_server
from support.spelled import A, P, Quad

from rdflib_timetravel._ocdm.scope import Scope
from rdflib_timetravel._ocdm.terms import XSD, literal, spell, split_literal
from rdflib_timetravel._ocdm.values import INTEGER_RANGES
from rdflib_timetravel._sources.sparql.endpoint import Endpoint, connection_of
from rdflib_timetravel._sources.sparql.sparql_source import SparqlSource
from rdflib_timetravel._sources.sparql.spellings import spelling_named


def joined(*parts):
    return st.tuples(*parts).map("".join)


def one_of(*texts):
    return st.sampled_from(texts)


def two_digits(greatest):
    return st.integers(0, greatest).map("{:02}".format)


SIGN = one_of("", "", "+", "-")
POWERS = [0, 2**7, 2**8, 2**15, 2**16, 2**31, 2**32, 2**47, 2**55, 2**63, 2**64, 10**16, 10**17, 10**18]
NEAR_A_POWER = st.builds(lambda power, step: str(abs(power + step)), one_of(*POWERS), st.integers(-1, 1))
DIGITS = st.text("0019", min_size=1, max_size=5) | st.text("0123456789", min_size=1, max_size=20)
INTEGERS = joined(SIGN, one_of("", "0", "000"), DIGITS | NEAR_A_POWER)
DECIMALS = INTEGERS | joined(SIGN, st.just("") | DIGITS, st.just("."), st.just("") | DIGITS)
EXPONENTS = joined(one_of("e", "E"), SIGN, (st.integers(0, 9) | st.integers(0, 330)).map(str))
FLOATS = DECIMALS | joined(DECIMALS, EXPONENTS) | one_of("INF", "-INF", "+INF", "NaN", "inf")

YEAR = st.integers(0, 9999).map("{:04}".format) | one_of("2020", "1500", "1582", "1900", "-0044", "12020")
MONTH = joined(st.just("-"), two_digits(13))
DAY = joined(st.just("-"), two_digits(31))
FRACTION = one_of("", ".0", ".500") | joined(st.just("."), st.text("0019", min_size=1, max_size=10))
CLOCK = joined(two_digits(24), one_of(":00", ":59"), one_of(":00", ":07", ":59"), FRACTION)
ZONE = one_of("", "Z", "+00:00", "-00:00", "+05:30", "-05:00", "-03:30", "-00:30", "+01:07", "+14:00")


def units(*letters):
    return joined(*[st.just("") | st.integers(0, 4000).map(f"{{}}{letter}".format) for letter in letters])


SECONDS = st.just("") | joined(st.integers(0, 99).map(str), one_of("S", ".5S", ".250S"))
DAY_TIME = joined(units("D"), st.just("") | joined(st.just("T"), units("H", "M"), SECONDS))
DATE_TIME = joined(YEAR, MONTH, DAY, st.just("T"), CLOCK, ZONE)
TEXT = st.text("aF0 =:", max_size=6)
FORMS = {
    **dict.fromkeys(INTEGER_RANGES, INTEGERS),
    "decimal": DECIMALS,
    "double": FLOATS,
    "float": FLOATS,
    "boolean": one_of("true", "false", "1", "0", "TRUE", "2"),
    "dateTime": DATE_TIME | joined(YEAR, MONTH, DAY),
    "dateTimeStamp": DATE_TIME,
    "date": joined(YEAR, MONTH, DAY, ZONE) | YEAR | joined(YEAR, MONTH),
    "time": joined(CLOCK, ZONE),
    "gYear": joined(YEAR, ZONE),
    "gYearMonth": joined(YEAR, MONTH, ZONE),
    "gMonth": joined(st.just("-"), MONTH, ZONE),
    "gMonthDay": joined(st.just("-"), MONTH, DAY, ZONE),
    "gDay": joined(st.just("--"), DAY, ZONE),
    "duration": joined(one_of("P", "-P"), units("Y", "M"), DAY_TIME),
    "dayTimeDuration": joined(one_of("P", "-P"), DAY_TIME),
    "yearMonthDuration": joined(one_of("P", "-P"), units("Y", "M")),
    **dict.fromkeys(["anyURI", "hexBinary", "base64Binary", "token", "normalizedString", "language"], TEXT),
    **dict.fromkeys(["Name", "NCName", "NMTOKEN", "QName", "ID", "IDREF", "ENTITY", "NOTATION"], TEXT),
}
ILL_TYPED = one_of("x", "1.5", "1e2", "12", "true", "n/a", " 1", "1 ", "")
BOOLEANS = [literal(text, XSD + "boolean") for text in ("true", "false", "1", "0")]
#: What each spelling's module says that it does not follow, as expressions over a whole term.
NOT_FOLLOWED = {
    "virtuoso": [
        r'"[+-]?0[0-9]+"\^.*#(byte|short|int|unsigned.*)',
        r'"-?P.*(S|[YM].*T).*"\^.*',
        r'"[ +-]?0*[1-9][0-9]{9,15}"\^.*#integer',
        r'""\^.*#(date|time|g[YMD]).*',
        r'"[0-9]+"\^.*#g(Month|Day).*',
        r'".*[^0-9+-].*"\^.*#(positive|nonNegative)Integer',
    ],
    "tdb2": [r'"[+-]?([0-9]{17,}"\^.*|[0-9]{14,}"\^.*#decimal)'],
    "blazegraph": [r'"[0-9]{5}.*#(date|gYearMonth|gYear)'],
}


def literals_of(name):
    return (FORMS[name] | FORMS[name] | ILL_TYPED).map(lambda lexical: literal(lexical, XSD + name))


# One load takes a literal of each datatype, and a few more of those that vary most.
NAMES = [*FORMS, *["integer", "decimal", "double", "float", "dateTime", "date", "duration"] * 3]
BATCHES = st.tuples(*map(literals_of, NAMES))


def read_back(server, terms):
    """The source's spelling, and what it reads for each term. Each has its own predicate, so that none collide."""
    lines = []
    for number, term in enumerate(terms):
        lexical, datatype, _ = split_literal(term)
        lines.append(f"<{EX.a}> <{EX}p{number}> {json.dumps(lexical)}^^<{datatype}> <{EX.g}> .\n")
    source = SparqlSource(connection_of(Endpoint(server.load("".join(lines)))), "", None, 60, "e")
    stored = {predicate: value for _, predicate, value, _ in source.data(Scope(frozenset([str(EX.a)])))}
    return source.storage().spelling, [stored[f"{EX}p{number}"] for number in range(len(terms))]


@pytest.mark.parametrize(
    ("fixture", "name"),
    [
        ("oxigraph", "oxigraph"),
        ("virtuoso", "virtuoso"),
        ("fuseki_tdb2", "tdb2"),
        ("fuseki", "as written"),
        ("blazegraph", "blazegraph"),
    ],
)
def test_a_literal_is_respelt_as_the_server_respells_it(request, fixture, name):
    server = request.getfixturevalue(fixture)
    wrong = []

    # A failure lists the literals at fault, so there is nothing to gain by shrinking.
    @settings(max_examples=settings().max_examples // 2, phases=[Phase.generate])
    @given(BATCHES)
    def check(terms):
        if name == "blazegraph":  # It refuses to load a boolean that is not one.
            terms = [term for term in terms if not term.endswith("boolean") or term in BOOLEANS]
        if fixture.startswith("fuseki"):  # It fails to load some times with ten digits in their fraction.
            terms = [term for term in terms if not re.search(r":[0-9]{2}\.[0-9]{10}", term)]
        for expression in NOT_FOLLOWED.get(name, ()):
            terms = [term for term in terms if not re.fullmatch(expression, term)]
        spelling, stored = read_back(server, terms)
        assert spelling is spelling_named(name)
        for written, held in zip(terms, stored, strict=True):
            respelt = spelling.respell(written)
            is_stable = spelling.respell(respelt) == spelling.respell(held) == respelt
            # Java 17 prints more digits of some numbers than it needs.
            may_differ = name in {"tdb2", "blazegraph"} and "E" in held
            if not (is_stable and (held == respelt or may_differ)):
                wrong.append(f"{written} is held as {held}, and we expected {respelt}")

    check()
    assert not wrong, "\n".join(wrong)


EQUALS = {
    "integer": ["0", "1", "12", "3600", "9007199254740993"],
    "int": ["1", "12", "1.0"],
    "byte": ["3600"],
    "long": ["1", "9007199254740992"],
    "decimal": ["0.5", "1.0", "9.9", "9.900000000000001"],
    "double": ["0", "0.5", "1", "9.9", "9.90000001", "INF"],
    "float": ["0.5", "1", "9.9", "INF"],
    "boolean": ["true", "false", "12"],
    "duration": ["P1Y", "PT1H"],
    "dayTimeDuration": ["PT60M"],
    "dateTime": ["2021-01-01T00:00:00", "2021-01-01T00:00:00Z", "2021-01-01T02:00:00+02:00"],
    "date": ["2021-01-01", "2021-01-01Z", "2021-01-01+02:00"],
    "gYear": ["2021", "2021Z"],
    "gYearMonth": ["2021-01"],
    "time": ["00:00:00Z", "02:00:00+02:00", "00:00:00"],
    "token": ["1"],
}


def test_rivals_are_the_values_of_which_virtuoso_holds_only_one(virtuoso):
    terms = [literal(lexical, XSD + name) for name, forms in EQUALS.items() for lexical in forms]
    spelling, stored = read_back(virtuoso, terms)
    keys = {term: spelling.rival_key(held) for term, held in zip(terms, stored, strict=True)}
    pairs = list(combinations(terms, 2))
    held = held_by_server(virtuoso, [{Quad(A, P, spell(term)) for term in pair} for pair in pairs])
    merged = {pair for pair, quads in zip(pairs, held, strict=True) if len(quads) == 1}
    assert merged == {(one, other) for one, other in pairs if keys[one] == keys[other]}


def test_an_unknown_spelling_has_no_name():
    assert spelling_named("from a later version") is None
