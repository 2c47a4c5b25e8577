"""Commits, and commits as moments."""

import pickle
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rdflib import Literal
from support.command import command
from support.oracle import EX

from rdflib_timetravel import Archive, Graph, TimeTravelStore, UsageError
from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel.testing import History

DRAFT, FINAL, OTHER = (
    (EX.a, EX.title, Literal("Draft")),
    (EX.a, EX.title, Literal("Final")),
    (EX.b, EX.title, Literal("Other")),
)


@pytest.fixture
def path(tmp_path):
    history = History()
    history.commit("2020", add=[DRAFT, OTHER], agent=EX.ann, description="Start")
    history.commit("2021", add=[FINAL], remove=[DRAFT], agent=EX.bob, source=EX.review)
    history.write(tmp_path / "history.nq")
    return tmp_path / "history.nq"


def triples(quads):
    return {quad[:3] for quad in quads}


def test_a_commit_holds_the_snapshots_that_were_made_together(path):
    first, second = Archive(path).commits()
    assert (first.time, first.agents) == (datetime(2020, 1, 1, tzinfo=UTC), (EX.ann,))
    assert (first.description, first.entities, first.tags) == ("Start", (EX.a, EX.b), ())
    assert second.sources == (EX.review,)
    assert (triples(second.delta.removed), triples(second.delta.added)) == ({DRAFT}, {FINAL})


def test_commits_are_chosen_by_interval_and_by_agent(path):
    archive = Archive(path)
    first, second = archive.commits()
    assert archive.commits(start=first) == archive.commits(agent=EX.bob) == [second]
    assert archive.commits(end="2020") == [first]


def test_a_commit_is_found_again_by_its_id_and_survives_pickling(path):
    for commit in Archive(path).commits():
        assert quote(commit.id, safe="") == commit.id
        copy = pickle.loads(pickle.dumps(commit))
        assert copy == reader_of(Archive(path)).commit(commit.id)
        assert copy.delta == commit.delta
    with pytest.raises(UsageError, match="no commit '20200101T000000Z-00000000'"):
        reader_of(Archive(path)).commit("20200101T000000Z-00000000")


def test_a_commit_and_now_are_moments(path):
    archive = Archive(path)
    first, second = archive.commits()
    assert set(Graph(store="TimeTravel", data=path, at=first)) == {DRAFT, OTHER}
    assert set(archive.at("now")) == {FINAL, OTHER}
    assert archive.diff(first, "now") == second.delta


def test_now_stays_the_same_moment_when_a_store_is_opened_again(path):
    store = TimeTravelStore(data=path, at="now")
    moment = store.at
    store.close()
    store.open(None)
    assert store.at == moment


# Commits that share a time.

COUNTER = (EX.counter, EX.n)
EVERYTHING = "SELECT ?s ?p ?o { ?s ?p ?o }"
VALUES = st.frozensets(
    st.tuples(st.sampled_from([EX.a, EX.b, EX.c]), st.just(EX.p), st.sampled_from([EX.x, EX.y]))
)
#: Most commits tie, and some are only a microsecond after the last.
STEPS = st.sampled_from([timedelta(0)] * 3 + [timedelta(microseconds=1), timedelta(days=1)])


def recorded(commits):
    """A history, and its state before the first commit and after each. A counter puts the commits in order."""
    history, states = History(), [set()]
    time = datetime(2020, 1, 1, tzinfo=UTC)
    for number, (step, triples) in enumerate(commits):
        time += step
        state = {*triples, (*COUNTER, Literal(number))}
        # The agents are in the reverse of their alphabetical order.
        history.commit(
            time, add=state - states[-1], remove=states[-1] - state, agent=EX[f"agent{99 - number}"]
        )
        states.append(state)
    return history, states


@given(st.lists(st.tuples(STEPS, VALUES), min_size=2, max_size=5), st.data())
def test_every_question_is_exact_between_commits_that_tie(drawn, data):
    history, states = recorded(drawn)
    archive = history.archive()
    commits = archive.commits()
    assert len(commits) == len(drawn)
    for commit, before, after in zip(commits, states, states[1:], strict=False):
        assert set(archive.at(commit)) == set(archive.at(commit.id)) == after
        assert set(archive.at(f"{commit.id}^")) == before
        assert (triples(commit.delta.removed), triples(commit.delta.added)) == (
            before - after,
            after - before,
        )

    low, high = sorted(data.draw(st.lists(st.sampled_from(range(len(commits))), min_size=2, max_size=2)))
    start, end, before, after = commits[low], commits[high], states[low + 1], states[high + 1]
    delta = archive.diff(start, end)
    assert (triples(delta.removed), triples(delta.added)) == (before - after, after - before)
    assert set(map(tuple, archive.query_diff(EVERYTHING, start, end).added)) == after - before
    assert (
        set().union(*[triples(change.added) for change in archive.changes(None, start, end)])
        == after - before
    )
    assert archive.commits(start, end) == commits[low + 1 : high + 1]
    assert archive.times(start, end) == sorted({commit.time for commit in commits[low + 1 : high + 1]})
    assert set(archive.at(end).triples((None, EX.p, EX.x))) == {
        triple for triple in after if triple[2] == EX.x
    }
    assert archive.at(end).store.at == end.time
    ((_, version),) = archive.blame(EX.counter, end).items()
    assert (version.time, version.agents) == (end.time, end.agents)
    assert archive.history(EX.counter, end=end)[-1] == version
    versions = archive.query_versions(EVERYTHING, start, end)
    periods = list(versions)
    assert (periods[0].start, periods[-1].end) == (start.time, end.time)
    assert [set(map(tuple, periods[n].result)) for n in (0, -1)] == [before, after]
    assert set(map(tuple, versions.held_at(start, end))) == before & after


def test_fifty_commits_in_one_second_are_each_reached(host):
    history, states = recorded([(timedelta(0), ())] * 50)
    archive = Archive(host(history.nquads()))
    commits = archive.commits()
    assert [str(commit.agents[0]) for commit in commits] == [
        f"{EX}agent{99 - number}" for number in range(50)
    ]
    for number in (0, 24, 48, 49):
        assert set(archive.at(commits[number])) == states[number + 1]
    assert set(archive.at("2020")) == states[-1]
    with pytest.raises(UsageError, match="an earlier commit than the start"):
        archive.diff(commits[3], commits[2])


@pytest.mark.parametrize(
    ("about", "expected"),
    [
        ([{"description": "One"}, {"description": "Two"}, {"description": "Three"}], [0, 1, 2]),
        ([{"agent": EX.bob}, {"agent": EX.ann}, {"agent": EX.bob}], [0, 1, 2]),
        ([{}, {}, {}], [2]),
    ],
    ids=["by message", "an agent who comes back", "nothing tells them apart"],
)
def test_what_tells_commits_at_one_time_apart(about, expected):
    history = History()
    for number, keywords in enumerate(about):
        old = [(*COUNTER, Literal(number - 1))] if number else []
        history.commit("2020", add=[(*COUNTER, Literal(number))], remove=old, **keywords)
    archive = history.archive()
    assert [archive.at(commit.id).value(*COUNTER).value for commit in archive.commits()] == expected


def test_the_command_lists_commits_and_takes_their_ids(path):
    first, second = Archive(path).commits()
    assert command("log", "--commits", "-d", path, "-n1", "-p", terminal=True).out.splitlines() == [
        f"2021-01-01T00:00:00Z  {second.id}",
        f"Agent:   {EX.bob}",
        f"Source:  {EX.review}",
        f"    {second.description}",
        "",
        f"<{EX.a}>",
        f'  - <{EX.title}> "Draft"',
        f'  + <{EX.title}> "Final"',
    ]
    assert command("show", "-d", path, "--at", first.id) == command("show", "-d", path, "--at=2020")
    assert "there is no commit" in command("show", "-d", path, "--at=20200101T000000Z-00000000").err
