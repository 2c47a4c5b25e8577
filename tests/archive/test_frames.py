"""Results in a notebook: as pandas frames, and pickled."""

import copy
import pickle
import sys
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from rdflib import XSD, Literal, Namespace
from support.shell import PLANETS

from rdflib_timetravel import Archive, UsageError
from rdflib_timetravel.testing import History

pandas = pytest.importorskip("pandas")

EX = Namespace("https://example.org/")
PREFIX = "PREFIX : <https://example.org/> "
MOONS = PREFIX + "SELECT ?name ?moons { ?body a :Planet ; :name ?name ; :moons ?moons } ORDER BY ?name"
ASK = PREFIX + "ASK { :pluto a :Planet }"
CONSTRUCT = PREFIX + "CONSTRUCT WHERE { ?body a :Planet }"
NOTHING = PREFIX + "SELECT ?x { :nothing :name ?x }"
TIME = "datetime64[us, UTC]"

RESULTS = {
    "history": lambda archive: archive.history(EX.eris, follow_merges=True),
    "no history": lambda archive: archive.history(EX.nothing),
    "commits": lambda archive: archive.commits(),
    "changes": lambda archive: archive.changes(),
    "diff": lambda archive: archive.diff("2006", "2007"),
    "no diff": lambda archive: archive.diff("2010", "2011"),
    "check": lambda archive: archive.check(),
    "blame": lambda archive: archive.blame(EX.pluto),
}
for name, query in {"select": MOONS, "ask": ASK, "construct": CONSTRUCT, "nothing": NOTHING}.items():
    RESULTS[f"versions of {name}"] = lambda archive, query=query: archive.query_versions(query)
    RESULTS[f"spans of {name}"] = lambda archive, query=query: archive.query_versions(query).spans()
    RESULTS[f"diff of {name}"] = lambda archive, query=query: archive.query_diff(query, "2006", "2007")
    RESULTS[f"changes of {name}"] = lambda archive, query=query: archive.query_changes(query)
each_result = pytest.mark.parametrize("name", RESULTS)


@pytest.fixture(scope="module")
def archive():
    return Archive(PLANETS)


def day(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def rows(frame):
    return [tuple(row) for row in frame.astype(object).where(frame.notna(), None).values]


def test_a_query_across_time(archive):
    frame = archive.query_versions(MOONS).to_frame()
    assert list(frame) == ["start", "end", "name", "moons"]
    assert [str(frame[name].dtype) for name in ("start", "end", "moons")] == [TIME, TIME, "int64"]
    assert rows(frame) == [
        (day("2005-01-01"), day("2005-10-31"), "Earth", 1),
        (day("2005-01-01"), day("2005-10-31"), "Pluto", 1),
        (day("2005-10-31"), day("2006-08-24"), "Earth", 1),
        (day("2005-10-31"), day("2006-08-24"), "Pluto", 3),
        (day("2006-08-24"), None, "Earth", 1),
    ]
    assert type(frame.name[0]) is str


def test_the_other_forms_of_query(archive):
    assert archive.query_versions(ASK).to_frame().answer.tolist() == [False, True, False]
    assert list(archive.query_versions(CONSTRUCT).to_frame()) == [
        "start",
        "end",
        "subject",
        "predicate",
        "object",
    ]
    empty = archive.query_versions(NOTHING).to_frame()
    assert (list(empty), len(empty), str(empty.end.dtype)) == (["start", "end", "x"], 0, TIME)
    assert list(archive.query_changes(NOTHING).to_frame()) == ["time", "change", "x"]


def test_a_variable_keeps_its_name(archive):
    frame = archive.query_versions(PREFIX + "SELECT ?start { :earth :name ?start }").to_frame()
    assert list(frame) == ["_start", "end", "start"]
    assert rows(frame) == [(day("2005-01-01"), None, "Earth")]


def test_deltas(archive):
    assert rows(archive.diff("2005-02", "2006", EX.pluto).to_frame()) == [
        ("removed", str(EX.pluto), str(EX.moons), 1, str(EX.catalogue)),
        ("added", str(EX.pluto), str(EX.moons), 3, str(EX.catalogue)),
    ]
    changes = [(day("2005-10-31"), "removed", "Pluto", 1), (day("2005-10-31"), "added", "Pluto", 3)]
    assert rows(archive.query_changes(MOONS, "2005-02", "2006").to_frame()) == changes
    assert rows(archive.query_diff(MOONS, "2005-02", "2005-10-31").to_frame()) == changes
    assert (day("2005-01-01"), None, "Earth", 1) in rows(archive.query_versions(MOONS).spans().to_frame())


def test_histories_commits_changes_and_blame(archive):
    versions = archive.history(EX.pluto).to_frame()
    assert rows(versions[["time", "until", "kind", "agents", "added", "removed"]]) == [
        (day("2005-01-01"), day("2005-10-31"), "creation", (str(EX.importer),), 3, 0),
        (day("2005-10-31"), day("2006-08-24"), "modification", (str(EX.curator),), 1, 1),
        (day("2006-08-24"), None, "modification", (str(EX.curator),), 1, 1),
    ]
    assert rows(archive.commits(end="2005-02").to_frame()[["time", "entities"]]) == [(day("2005-01-01"), 2)]
    assert rows(archive.changes(MOONS, "2005-06", "2007").to_frame()) == [
        (str(EX.pluto), None, None, 2, 2, 0)
    ]
    blame = archive.blame(EX.pluto).to_frame().set_index("predicate")
    assert rows(blame.loc[[str(EX.moons)], ["object", "description"]]) == [(3, "Two more moons")]


@pytest.mark.parametrize(
    ("literals", "values", "dtype"),
    [
        ([Literal(2**62 + 1), None], [2**62 + 1, None], "Int64"),
        ([Literal(2**70 + 1), None], [2**70 + 1, None], "object"),
        ([Literal(2**62 + 1), Literal(0.5)], [2**62 + 1, 0.5], "object"),
        ([Literal(False), None], [False, None], "boolean"),
        ([Literal(Decimal("0.1"))], [Decimal("0.1")], "object"),
        ([Literal(date(1500, 1, 2))], [date(1500, 1, 2)], "object"),
        (
            [Literal("1500-01-01T02:00:00+02:00", datatype=XSD.dateTime), None],
            [day("1500-01-01"), None],
            TIME,
        ),
        ([Literal(datetime(2020, 1, 1))], [datetime(2020, 1, 1)], "datetime64[us]"),
        (
            [Literal("many", datatype=XSD.integer), Literal("chat", lang="fr"), Literal(1)],
            ["many", "chat", 1],
            "object",
        ),
    ],
)
def test_values_are_pythons_and_exact(literals, values, dtype):
    triples = [(EX[f"s{number}"], EX.rank, Literal(number)) for number in range(len(literals))]
    triples += [
        (EX[f"s{number}"], EX.value, value) for number, value in enumerate(literals) if value is not None
    ]
    query = PREFIX + "SELECT ?rank ?value { ?s :rank ?rank OPTIONAL { ?s :value ?value } } ORDER BY ?rank"
    frame = History().commit("2020", add=triples).archive().query_versions(query).to_frame()
    assert str(frame.value.dtype) == dtype
    assert rows(frame[["value"]]) == [(value,) for value in values]


@pytest.mark.parametrize("name", [name for name in RESULTS if name != "blame"])
def test_pandas_takes_a_result_as_it_is(archive, name):
    frame = pandas.DataFrame(RESULTS[name](archive))
    assert len(frame) == len(list(RESULTS[name](archive)))
    assert all(isinstance(column, str) and not column.startswith("_") for column in frame)


def test_a_query_diff_equals_the_one_change_that_it_covers(archive):
    assert [archive.query_diff(MOONS, "2006", "2006-08-24")] == list(archive.query_changes(MOONS, "2006"))


@each_result
def test_a_result_pickles_without_its_source(tmp_path, archive, name):
    (tmp_path / "copy.trig").write_bytes(PLANETS.read_bytes())
    result = RESULTS[name](Archive(tmp_path / "copy.trig"))
    pickled = pickle.dumps(result)
    (tmp_path / "copy.trig").unlink()
    expected = RESULTS[name](archive).to_frame()
    for candidate in (copy.deepcopy(pickle.loads(pickled)), result):
        assert sorted(rows(candidate.to_frame()), key=str) == sorted(rows(expected), key=str)


def test_what_is_read_lazily_is_pickled_too(archive):
    version = pickle.loads(pickle.dumps(archive.history(EX.pluto)[0]))
    assert version == archive.history(EX.pluto)[0]
    assert version.graph.value(EX.pluto, EX.moons) == Literal(1)
    commit = pickle.loads(pickle.dumps(archive.commits()[0]))
    assert (commit.entities, len(commit.delta.added)) == ((EX.earth, EX.pluto), 6)


def test_pickled_query_versions_answer_as_the_original(archive):
    original = archive.query_versions(MOONS, "2004", "2007")
    kept = pickle.loads(pickle.dumps(original))
    assert (list(kept), kept.spans(), kept.vars) == (list(original), original.spans(), original.vars)
    assert list(kept)[1].result[0].name == Literal("Earth")
    for moments in (["2004"], ["2005-10-31"], ["2005-02", "2006"], ["2007"]):
        assert kept.held_at(*moments) == original.held_at(*moments)
    for moment in ("2003", "2008", archive.commits()[0]):
        with pytest.raises(UsageError):
            kept.held_at(moment)


def test_without_pandas_the_error_names_the_extra(archive, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ModuleNotFoundError, match=r"rdflib-timetravel\[pandas\]"):
        archive.commits().to_frame()
