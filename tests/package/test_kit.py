"""The testing kit itself."""

import subprocess
import sys
import textwrap
from itertools import pairwise

import pytest
from hypothesis import Phase, find, given, settings
from rdflib import Literal, URIRef
from support.oracle import EX, assert_same, every_triple, patterns, telling_moments

from rdflib_timetravel import Archive, TimeTravelError
from rdflib_timetravel._ocdm import chain, changes, reconstruction, undo
from rdflib_timetravel.testing import History, histories

SEARCH = settings(max_examples=500, phases=[Phase.generate])


def versions(history):
    archive = history.archive()
    return [version for entity in (EX.a, EX.b, EX.c) for version in archive.history(entity)]


REACHED = {
    **{
        kind: lambda h, kind=kind: any(v.kind == kind for v in versions(h))
        for kind in ("deletion", "restoration", "merge")
    },
    "a tie": lambda h: any(v.time == v.until for v in versions(h)),
    "re-adding": lambda h: any(
        a.removed & b.added and b.kind == "modification" for a, b in pairwise(versions(h))
    ),
    "two graphs": lambda h: len(list(h.expected_dataset("2999").quads())) > len(h.expected("2999")),
    "an awkward literal": lambda h: any("INSERT DATA" in triple[2] for triple in every_triple(h)),
}


@pytest.mark.parametrize("name", REACHED)
def test_the_strategy_reaches(name):
    assert REACHED[name](find(histories(), REACHED[name], settings=SEARCH))


@given(histories())
def test_a_history_prints_as_code_that_rebuilds_it(history):
    assert (
        eval(repr(history), {"History": History, "URIRef": URIRef, "Literal": Literal}).nquads()
        == history.nquads()
    )


@given(histories(subjects=[EX.s], predicates={EX.p}, objects=[Literal(1), Literal(2)], graphs=[EX.g]))
def test_the_callers_own_terms(history):
    assert {quad for when in history.times for quad in history.expected_dataset(when)} <= {
        (EX.s, EX.p, Literal(n), EX.g) for n in (1, 2)
    }


def reads_wrong(history):
    archive = history.archive(on_damage="warn")
    try:
        for when in telling_moments(history):
            for pattern in patterns(every_triple(history)):
                assert_same(archive.at(when), history.expected(when), pattern)
    except AssertionError:
        return True
    return False


def undo_only_insertions(present, updates):
    return undo.undo(present, [[op for op in operations if op.inserts] for operations in updates])


def last_intervals(log, intervals=changes.ChangeLog.intervals):
    return {quad: held[:1] for quad, held in intervals(log).items()}


PLANTED = {
    "deletions are not undone": (reconstruction, "undo", undo_only_insertions),
    "a re-added triple keeps only its last interval": (changes.ChangeLog, "intervals", last_intervals),
    "tied snapshots are ordered backwards": (
        chain,
        "_ordered",
        lambda snapshots, stated: sorted(snapshots, key=lambda s: (stated[s.name], -s.number)),
    ),
}


@pytest.mark.parametrize("name", PLANTED)
@pytest.mark.filterwarnings("ignore::rdflib_timetravel.HistoryWarning")
def test_a_planted_bug_is_caught(monkeypatch, name):
    with monkeypatch.context() as patch:
        patch.setattr(*PLANTED[name])
        example = find(histories(), reads_wrong, settings=SEARCH)
    assert not reads_wrong(example)


def test_an_example_shrinks_to_a_few_lines():
    example = find(histories(), REACHED["restoration"], settings=settings(max_examples=500))
    assert (
        repr(example).count("[(") == repr(example).count("/p')") == 3
    )  # one triple: added, removed and added again


def test_mistakes_in_a_history():
    history = History().commit("2020", add=[(EX.a, EX.p, EX.b)])
    mistakes = {
        "before the last commit": lambda: history.commit("2019"),
        "cannot remove what is absent": lambda: history.commit("2021", remove=[(EX.a, EX.p, EX.c)]),
        "URIRefs and Literals": lambda: history.commit("2021", add=[(EX.a, EX.p, "text")]),
        "both exist": lambda: history.merge("2021", EX.a, EX.b),
    }
    for cause, mistake in mistakes.items():
        with pytest.raises(TimeTravelError, match=cause):
            mistake()
    assert len(history.times) == 1


def test_the_fixtures(timetravel_history, timetravel_endpoint):
    for when in timetravel_history.times:
        assert_same(Archive(timetravel_endpoint).at(when), timetravel_history.expected(when))


def test_the_plugin_loads_nothing_and_needs_no_hypothesis(tmp_path):
    (tmp_path / "test_theirs.py").write_text(
        textwrap.dedent("""
        import sys

        def test_nothing_is_loaded():
            assert "rdflib_timetravel._pytest_plugin" in sys.modules
            assert not {"rdflib", "pyoxigraph"} & set(sys.modules)

        def test_without_hypothesis(request):
            sys.modules["hypothesis"] = None
            assert len(request.getfixturevalue("timetravel_history").archive().at("2020")) == 1
        """)
    )
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no:hypothesispytest"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert "2 passed" in done.stdout, done.stdout
