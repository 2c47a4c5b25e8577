"""Each kind of damage: what `check()` says of it, the best answer, and the moments that it puts in doubt."""

import warnings
from datetime import UTC, datetime
from typing import NamedTuple

import pytest
from support.oracle import EX
from support.provenance import TITLE, A, G, retitle, snapshot, title
from support.spelled import TICK, B, Quad, nquads, prov

from rdflib_timetravel import HistoryWarning

pytestmark = pytest.mark.parametrize("host", ["file", "oxigraph"], indirect=True)

YEARS = range(2018, 2024)


class Case(NamedTuple):
    nquads: list[str]
    #: For each fault, its kind, the end of its snapshot's name, and a part of its cause.
    faults: list[tuple[str, str, str]]
    #: For each of YEARS, the titles of entity a ("-" for none), with "?" where the answer warns.
    years: str


def unnumbered(name, year, update=None, *, parents="", until=None):
    """A snapshot that is named, like each of its parents, by one letter."""
    parents = [f"urn:snapshot:{parent}" for parent in parents]
    return snapshot(0, year, update, name=f"urn:snapshot:{name}", parents=parents, until=until)


CREATED = snapshot(1, 2019, until=2021)
X_TO_Y, Y_TO_Z = retitle("x", "y"), retitle("y", "z")
CASES = {
    "a lost creation": Case(
        [title("y"), snapshot(2, 2021, X_TO_Y)],
        [("missing-creation", "/2", "before it are lost")],
        "x? x? x? y y y",
    ),
    "a lost creation and a lost update": Case(
        [title("y"), snapshot(2, 2021)],
        [("missing-creation", "/2", "before it are lost"), ("missing-update", "/2", "has no update")],
        "y? y? y? y y y",
    ),
    "a lost snapshot": Case(
        [title("y"), snapshot(1, 2019, until=2020), snapshot(3, 2021, X_TO_Y)],
        [("missing-snapshot", "/3", "the snapshot before it is lost")],
        "-? x? x? y y y",
    ),
    "a lost last snapshot": Case(
        [title("x"), CREATED],
        [("missing-snapshot", "/1", "its successor is lost")],
        "-? x? x? x x x",
    ),
    "a lost time": Case(
        [title("z"), snapshot(1, 2019, until=2020), snapshot(2, None, X_TO_Y), snapshot(3, 2022, Y_TO_Z)],
        [("missing-time", "/2", "no readable generation time")],
        "-? x? y? y? z z",
    ),
    "a lost time with no end before it": Case(
        [title("y"), snapshot(1, 2019), snapshot(2, None, X_TO_Y)],
        [("missing-time", "/2", "no readable generation time")],
        "-? y? y? y? y? y?",
    ),
    "a lost time of creation": Case(
        [title("y"), snapshot(1, None, until=2021), snapshot(2, 2021, X_TO_Y, until=2022), snapshot(3, 2022, retitle("w", None))],
        [("missing-time", "/1", "no readable generation time")],
        "wx? wx? wx? wy y y",
    ),
    "a time that runs backwards": Case(
        [title("z"), CREATED, snapshot(2, 2021, X_TO_Y), snapshot(3, 2020, Y_TO_Z)],
        [("backwards-time", "/3", "before its predecessor's")],
        "-? x? x? z z z",
    ),
    "two times": Case(
        [title("y"), CREATED, snapshot(2, 2021, X_TO_Y), snapshot(2, 2022)],
        [("doubled-snapshot", "/2", "written twice")],
        "-? x? x? y? y y",
    ),
    "two updates": Case(
        [title("y"), CREATED, snapshot(2, 2021, retitle("x", None)), snapshot(2, 2021, retitle(None, "y"))],
        [("doubled-snapshot", "/2", "written twice")],
        "-? x? x? y y y",
    ),
    "a lost update": Case(
        [title("y"), CREATED, snapshot(2, 2021)],
        [("missing-update", "/2", "has no update")],
        "-? y? y? y y y",
    ),
    "an unreadable update": Case(
        [title("y"), CREATED, snapshot(2, 2021, f"{X_TO_Y} ; CLEAR ALL")],
        [("unreadable-update", "/2", "unreadable and was skipped")],
        "-? y? y? y y y",
    ),
    "an update of another entity": Case(
        [title("y"), CREATED, snapshot(2, 2021, f"{retitle('w', None, EX.b)} ; {X_TO_Y}")],
        [("foreign-subject", "/2", f"another entity, <{EX.b}>")],
        "-? x? x? y y y",
    ),
    "an update of an entity whose name sorts first": Case(
        [title("y"), CREATED, snapshot(2, 2021, f"{retitle('w', None, EX.A)} ; {X_TO_Y}")],
        [("foreign-subject", "/2", f"another entity, <{EX.A}>")],
        "-? x? x? y y y",
    ),
    "a blank node in an update": Case(
        [title("y"), CREATED, snapshot(2, 2021, f"DELETE DATA {{ {A} {TITLE} _:w }} ; {X_TO_Y}")],
        [("blank-node", "/2", "holds a blank node")],
        "-? x? x? y y y",
    ),
    "a fork among numbered snapshots": Case(
        [title("z"), CREATED, snapshot(2, 2021, X_TO_Y), snapshot(3, 2022, Y_TO_Z, parents=[f"{EX.a}/prov/se/1"])],
        [("fork", "/3", "does not derive from the snapshot before it")],
        "- x x y z z",
    ),
    "a fork among unnumbered snapshots": Case(
        [title("z"), unnumbered("r", 2019), unnumbered("q", 2021, X_TO_Y, parents="r"), unnumbered("p", 2022, Y_TO_Z, parents="r")],
        [("fork", ":p", "does not derive from the snapshot before it")],
        "-? x? x? y? z z",
    ),
    "a lost unnumbered snapshot": Case(
        [title("y"), unnumbered("r", 2019), unnumbered("p", 2021, X_TO_Y, parents="q")],
        [("missing-snapshot", ":p", "the snapshot before it is lost")],
        "-? x? x? y y y",
    ),
    "a lost unnumbered creation": Case(
        [title("y"), unnumbered("q", 2021, X_TO_Y)],
        [("missing-creation", ":q", "before it are lost")],
        "x? x? x? y y y",
    ),
    "snapshots that derive from each other": Case(
        [title("z"), unnumbered("q", 2020, X_TO_Y, parents="p"), unnumbered("p", 2022, Y_TO_Z, parents="q")],
        [("missing-creation", ":q", "before it are lost")],
        "x? x? y y z z",
    ),
    "a lost restoration": Case(
        [title("y"), CREATED, snapshot(2, 2021, retitle("x", None), until=2021)],
        [("contradiction", "/2", "it deletes the entity, whose triples are still in the data")],
        "- xy? xy? y? y? y?",
    ),
    "an entity that the data lacks": Case(
        [snapshot(1, 2020)],
        [("missing-data", "/1", "the data has none of its triples")],
        "- - -? -? -? -?",
    ),
    "a triple that is deleted twice": Case(
        [title("y"), CREATED, snapshot(2, 2021, retitle("x", None)), snapshot(3, 2022, retitle("x", None))],
        [("contradiction", "/2", f'it deletes {TITLE} "x", which the data still has')],
        "-? xy? xy? xy? y y",
    ),
    "a triple that is inserted twice": Case(
        [title("x"), title("y"), CREATED, snapshot(2, 2021, retitle(None, "y")), snapshot(3, 2022, retitle(None, "y"))],
        [("contradiction", "/2", f'it inserts {TITLE} "y", which the data lacks')],
        "-? x? x? x? xy xy",
    ),
    "a value that was altered in the data": Case(
        [title("w"), CREATED, snapshot(2, 2021, retitle(None, "y"))],
        [("contradiction", "/2", f'it inserts {TITLE} "y", which the data lacks')],
        "-? w? w? w? w? w?",
    ),
    "a link that the data lacks": Case(
        [title("y"), CREATED, snapshot(2, 2021, f"{X_TO_Y} ; INSERT DATA {{ GRAPH {G} {{ {A} <{EX.p}> <{EX.b}> }} }}")],
        [("contradiction", "/2", f"it inserts <{EX.p}> <{EX.b}>, which the data lacks")],
        "-? x? x? y? y? y?",
    ),
    # The rest are sound, though each is close to some damage.
    "snapshots that only their times put in order": Case(
        [title("z"), unnumbered("r", 2019), unnumbered("q", 2021, X_TO_Y), unnumbered("p", 2022, Y_TO_Z)],
        [],
        "- x x y z z",
    ),
    "a creation that ties with a change": Case(
        [title("y"), unnumbered("r", 2019), unnumbered("q", 2019, X_TO_Y)],
        [],
        "- y y y y y",
    ),
    "a creation that has an update": Case(
        [title("x"), snapshot(1, 2019, retitle("w", "y"))],
        [],
        "- x x x x x",
    ),
    "a deletion": Case(
        [CREATED, snapshot(2, 2021, retitle("x", None), until=2021)],
        [],
        "- x x - - -",
    ),
    "a merge that adds nothing": Case(
        [title("x"), CREATED, snapshot(2, 2021, parents=[f"{EX.a}/prov/se/1", f"{EX.b}/prov/se/1"])],
        [],
        "- x x x x x",
    ),
    "an unnumbered merge that adds nothing": Case(
        [title("x"), unnumbered("r", 2019), unnumbered("q", 2021, parents="ro")],
        [],
        "- x x x x x",
    ),
    "an update that takes itself back": Case(
        [title("x"), CREATED, snapshot(2, 2021, f"{X_TO_Y} ; {retitle('y', 'x')}")],
        [],
        "- x x x x x",
    ),
}  # fmt: skip


def read(archive, moment):
    """The entity's titles, in the notation of `Case.years`."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", HistoryWarning)
        found = sorted(str(value) for _, value in archive.at(moment).predicate_objects(EX.a))
    warns = any(warning.category is HistoryWarning for warning in caught)
    return ("".join(found) or "-") + "?" * warns


@pytest.mark.parametrize("name", CASES)
def test_damage_is_named_and_puts_only_its_own_years_in_doubt(host, open_archive, name):
    case = CASES[name]
    archive = open_archive(host("".join(case.nquads)))

    faults = sorted(archive.check(), key=lambda fault: fault.kind)
    assert [(fault.kind, fault.entity) for fault in faults] == [(kind, EX.a) for kind, _, _ in case.faults]
    for fault, (_, name_ending, cause) in zip(faults, case.faults, strict=True):
        assert fault.snapshot.endswith(name_ending)
        assert cause in fault.cause

    firsts = [datetime(year, 1, 1, tzinfo=UTC) for year in YEARS]
    lasts = [first.replace(year=first.year + 1) - TICK for first in firsts]
    for moments in (firsts, lasts):
        assert " ".join(read(archive, moment) for moment in moments) == case.years


def test_an_update_that_may_be_ahead_of_the_data_leaves_a_live_past_sound(host, open_archive):
    """Some writers store the provenance first. A file has no writer at work, so there it is plain damage."""
    archive = open_archive(host(title("x") + CREATED + snapshot(2, 2021, X_TO_Y)))
    assert read(archive, "2020") == ("x?" if host.kind == "file" else "x")
    assert read(archive, "2021") == "x?"


def test_a_deletion_that_may_be_ahead_of_the_data_leaves_a_live_past_sound(host, open_archive):
    archive = open_archive(host(title("x") + CREATED + snapshot(2, 2021, retitle("x", None), until=2021)))
    assert read(archive, "2020") == ("x?" if host.kind == "file" else "x")
    assert read(archive, "2021") == "x?"


def test_data_that_specializes_a_damaged_entity_is_no_change_to_it(host, open_archive):
    article = nquads({Quad(B, prov("specializationOf"), A)})
    archive = open_archive(host(title("y") + CREATED + snapshot(2, 2021) + article))
    assert not archive.diff("2019-06", "2020-06")
    assert not archive.changes(None, "2019-06", "2020-06")


@pytest.mark.parametrize("year", [None, 2019], ids=["lost", "backwards"])
def test_a_lost_deletion_warns_although_its_time_is_damaged_too(host, open_archive, year):
    chain = CREATED + snapshot(2, 2021, X_TO_Y, until=2021) + snapshot(3, year, until=2021)
    with pytest.warns(HistoryWarning, match="se/3>: it records a change but has no update"):
        assert list(open_archive(host(chain)).at("2020").subjects(EX.cites)) == []
