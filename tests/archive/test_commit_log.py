"""The log that the pages and the command read: pages of it, counts, agents, and commits by name."""

from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import islice, pairwise
from typing import NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rdflib import Literal, URIRef
from support.git import Repository
from support.oracle import EX, parsed

from rdflib_timetravel import Archive, Git, UsageError
from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel.testing import History

START = datetime(2020, 1, 1, tzinfo=UTC)
AGENTS = [EX.ann, EX.bob, None]
STEPS = st.sampled_from([timedelta(0), timedelta(0), timedelta(microseconds=1), timedelta(days=40)])
DRAWN = st.lists(
    st.tuples(STEPS, st.sampled_from(AGENTS), st.frozensets(st.sampled_from([EX.a, EX.b, EX.c, EX.d]))),
    min_size=1,
    max_size=7,
)


class Made(NamedTuple):
    time: datetime
    agent: URIRef | None
    description: str
    entities: tuple


def recorded(drawn):
    """A history, and what its commits are. A counter and the messages tell apart those that share a time."""
    history, made, time = History(), [], START
    for number, (step, agent, entities) in enumerate(drawn):
        time += step
        touched = sorted({*entities, EX.counter})
        added = [(entity, EX.n, Literal(number)) for entity in touched]
        history.commit(time, add=added, agent=agent, description=f"Edit {number}")
        made.append(Made(time, agent, f"Edit {number}", tuple(touched)))
    return history, made


def as_made(commit):
    (agent,) = commit.agents or [None]
    return Made(commit.time, agent, commit.description, commit.entities)


def assert_log_is(reader, made):
    everything = [entry.commit for entry in reader.log()[:]]
    assert [as_made(commit) for commit in reader.commits(newest_first=True)] == made[::-1]
    assert everything == list(reader.commits())
    counts = Counter(one.agent for one in made if one.agent)
    assert {agent.node: agent.commits for agent in reader.agents()} == counts

    for agent in [*AGENTS, EX.nobody]:
        chosen = [number for number, one in enumerate(made) if agent in (None, one.agent)]
        expected = [made[number] for number in chosen]
        log = reader.log(agent=agent)
        assert [as_made(entry.commit) for entry in log[:]] == expected
        assert [(entry.size, entry.first_entities) for entry in log.newest(1, 2)] == [
            (len(one.entities), one.entities[:3]) for one in expected[::-1][1:3]
        ]
        boundaries = [START + timedelta(days=40 * number) for number in range(4)]
        assert log.counts(boundaries) == [
            sum(start <= one.time < end for one in expected) for start, end in pairwise(boundaries)
        ]
    log = reader.log(agent=EX.ann)
    chosen = [number for number, one in enumerate(made) if one.agent == EX.ann]
    for number, commit in enumerate(everything):
        assert reader.commit(commit.id) == commit
        assert log.position(commit) == (chosen.index(number) if number in chosen else None)
        assert len(log.before(commit.id)) == sum(other < number for other in chosen)
        assert len(log.since(commit.id)) == sum(other >= number for other in chosen)
        assert len(reader.log(start=commit.id)) == len(made) - number - 1


@pytest.mark.parametrize("indexed", [False, True], ids=["live", "index"])
@given(DRAWN, st.data())
def test_the_log_is_right_as_a_store_gains_commits(indexed, tmp_path_factory, drawn, data):
    known = data.draw(st.integers(1, len(drawn)))
    history, made = recorded(drawn[:known])
    dataset = parsed(history.nquads())
    reader = reader_of(Archive(dataset, index=indexed and tmp_path_factory.mktemp("log") / "index.db"))
    assert len(reader.log()) == known

    history, made = recorded(drawn)
    dataset.parse(data=history.nquads(), format="nquads")
    assert_log_is(reader, made)


@pytest.mark.parametrize("indexed", [False, True], ids=["live", "index"])
def test_commits_are_numbered_again_when_the_past_is_rewritten(indexed, tmp_path):
    drawn = [(timedelta(days=40), agent, {EX.a}) for agent in (EX.ann, EX.bob, EX.ann, EX.bob)]
    dataset = parsed(recorded(drawn)[0].nquads())
    archive = Archive(dataset, index=indexed and tmp_path / "index.db")
    assert len(reader_of(archive).log()) == 4

    history, made = recorded([(timedelta(days=1), EX.ann, {EX.b}), (timedelta(days=119), EX.ann, {EX.a})])
    dataset.remove((None, None, None, None))
    dataset.parse(data=history.nquads(), format="nquads")
    archive.refresh()
    assert_log_is(reader_of(archive), made)


def test_a_long_log_reads_the_same_from_either_end(host, open_archive):
    """Its entities fill several batches, and its times several windows. The last one's time runs backwards."""
    history = History()
    for number in range(90):
        time = START + timedelta(seconds=number**4)
        added = [(EX[f"e{number}"], EX.n, Literal(number)), (EX[f"e{number // 7}"], EX.m, Literal(number))]
        history.commit(time, add=added)
    text = history.nquads().replace("2020-01-01T00:00:01Z", "2019-01-01T00:00:00+02:00")
    reader = reader_of(open_archive(host(text)))
    forwards = [(commit.id, commit.entities) for commit in reader.commits()]
    assert len(forwards) == 90
    assert [(commit.id, commit.entities) for commit in reader.commits(newest_first=True)] == forwards[::-1]
    earlier = islice(reader.commits(end=forwards[40][0], newest_first=True), 2)
    assert [commit.id for commit in earlier] == [forwards[40][0], forwards[39][0]]


@pytest.mark.parametrize("indexed", [False, True], ids=["live", "index"])
def test_a_version_names_its_commit_and_a_commit_its_two_states(indexed, tmp_path):
    history, _ = recorded([(timedelta(0), agent, ()) for agent in (EX.bob, EX.ann, EX.bob)])
    history.commit("2021", add=[(EX.counter, EX.n, Literal(3))])
    archive = history.archive(index=indexed and tmp_path / "index.db")
    reader = reader_of(archive)
    commits = archive.commits()
    assert [reader.commit_id_of(version) for version in archive.history(EX.counter)] == [
        c.id for c in commits
    ]
    for listed in (commits, [entry.commit for entry in reader.log()[:]]):
        assert [tuple(map(len, reader.around(commit))) for commit in listed] == [
            (0, 1),
            (1, 2),
            (2, 3),
            (3, 4),
        ]
        assert [len(commit.delta.added) for commit in listed] == [1] * 4
    assert [entry.commit for entry in reader.log().mentioning(" EDIT 1")] == [commits[1]]


def test_a_repository_s_log_follows_its_branch(tmp_path):
    repository = Repository(tmp_path / "repository")
    hashes = [repository.commit(2020, {"a.ttl": f"<{EX.a}> <{EX.n}> [ <{EX.m}> {n} ] ."}) for n in range(3)]
    idle = repository.commit(2021, {"README": "Nothing of RDF"})
    repository.git("tag", "v1")
    archive = Archive(Git(repository.path, "a.ttl"))
    reader = reader_of(archive)
    assert [(entry.commit.id, entry.first_entities) for entry in reader.log()] == [
        (h, (EX.a,)) for h in hashes
    ]
    assert [tag.name for tag in reader.tags()] == ["v1"]
    assert [reader.commit(name).id for name in ("v1", "HEAD~2", hashes[0][:8])] == hashes[::-1]
    assert [len(reader.log().since(when)) for when in ("v1", hashes[1], "2020", "2020-01-01T00:00:00.5")] == [
        1,
        2,
        3,
        0,
    ]
    assert [reader.commit_id_of(version) for version in archive.history(EX.a)] == hashes
    with pytest.raises(UsageError, match="changed nothing"):
        reader.commit(idle)
    with pytest.raises(UsageError, match="there is no commit '2021-05'"):
        reader.commit("2021-05")

    repository.git("reset", "--hard", hashes[0])
    other = repository.commit(2020, {"a.ttl": f"<{EX.b}> <{EX.n}> 1 ."})
    assert [entry.commit.id for entry in reader.log()] == [hashes[0], other]


def test_a_deletion_names_the_entity_that_absorbed_it():
    triples = [(entity, EX.n, Literal(1)) for entity in (EX.a, EX.b, EX.c)]
    history = History().commit("2020", add=triples).merge("2021", EX.a, EX.b)
    history.commit("2022", add=[triples[1]]).commit("2023", remove=triples[1:])
    archive = history.archive()
    reader = reader_of(archive)
    assert [reader.absorber(version) for version in archive.history(EX.b)] == [None, EX.a, None, None]
    assert reader.absorbers([EX.a, EX.b, EX.c], "2020", "2021") == {EX.b: EX.a}
    assert reader.absorbers([EX.b], "2021", None) == {}
