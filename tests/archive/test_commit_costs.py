"""Questions about commits and versions cost what their answers cost. Work is counted, so no clock is involved."""

import json
import sqlite3
from datetime import UTC, datetime, timedelta
from itertools import islice

import pytest
from rdflib import Literal
from support.costs import lines_run
from support.oracle import EX
from support.provenance import DATE_TIME, snapshot, title

from rdflib_timetravel import Archive
from rdflib_timetravel._archive.archive import reader_of
from rdflib_timetravel.testing import History

START = datetime(2020, 1, 1, tzinfo=UTC)


def one_entity(versions, per_time=1):
    history = History()
    for number in range(versions):
        history.commit(
            START + timedelta(minutes=number // per_time),
            add=[(EX.a, EX.n, Literal(number))],
            remove=[(EX.a, EX.n, Literal(number - 1))] if number else [],
            description=f"Edit {number}",
        )
    return history


def deltas(archive):
    return [len(commit.delta.added) for commit in archive.commits()]


def graphs(archive):
    return [len(version.graph) for version in reversed(archive.history(EX.a))]


@pytest.mark.parametrize("indexed", [False, True], ids=["live", "index"])
@pytest.mark.parametrize(("question", "per_time"), [(deltas, 1), (deltas, 2), (graphs, 1)])
def test_going_through_an_entity_s_versions_costs_linear_time(question, per_time, indexed, tmp_path):
    def cost(versions):
        archive = one_entity(versions, per_time).archive(index=indexed and tmp_path / f"{versions}.db")
        assert question(archive) == [1] * versions
        return lines_run(lambda: question(archive))

    assert cost(160) / cost(40) < 4.3


def many_entities(commits):
    """Each commit creates an entity, ten minutes after the last. There are three agents."""
    lines = []
    for number in range(commits):
        entity = EX[f"e{number}"]
        time = f'"{START + timedelta(minutes=10 * number):%Y-%m-%dT%H:%M:%S}Z"{DATE_TIME}'
        agent = f"<http://www.w3.org/ns/prov#wasAttributedTo> <{EX}agent{number % 3}>"
        lines += [title(number, entity), snapshot(1, time, entity=entity)]
        lines.append(f"<{entity}/prov/se/1> {agent} <{entity}/prov/> .\n")
    return "".join(lines)


def test_with_an_index_the_log_costs_the_same_in_a_longer_history(tmp_path, monkeypatch):
    steps = []
    connect = sqlite3.connect

    def counting(*arguments, **options):
        connection = connect(*arguments, **options)
        connection.set_progress_handler(lambda: steps.append(1), 10)
        return connection

    def costs(commits):
        path = tmp_path / f"{commits}.nq"
        path.write_text(many_entities(commits))
        archive = Archive(path, index=tmp_path / f"{commits}.db")
        middle = archive.commits()[commits // 2]
        archive.close()
        reader = reader_of(archive)
        boundaries = [START + timedelta(minutes=commits * bar) for bar in range(11)]
        questions = [
            (lambda: len(reader.log().newest(commits // 2, 40)), 40),
            (lambda: len(reader.log(agent=EX.agent1).newest(commits // 6, 10)), 10),
            (lambda: reader.log().position(reader.commit(middle.id)), commits // 2),
            (lambda: reader.log().counts(boundaries), [commits // 10] * 10),
            (lambda: [agent.commits for agent in reader.agents()], [commits // 3] * 3),
            (lambda: next(reader.commits(newest_first=True)).entities, (EX[f"e{commits - 1}"],)),
        ]
        found = []
        with monkeypatch.context() as patch:
            patch.setattr(sqlite3, "connect", counting)
            for question, expected in questions:
                assert question() == expected
                steps.clear()
                found.append(lines_run(question) + len(steps))
                assert steps
        return found

    for short, long in zip(costs(90), costs(1500), strict=True):
        assert long < 1.1 * short


def test_the_newest_commit_of_an_endpoint_is_read_without_the_others(oxigraph, proxy_to):
    proxy = proxy_to(oxigraph.load(many_entities(1000)))
    rows = []

    def counting(_, forward):
        reply = forward()
        rows.extend(json.loads(reply.body)["results"]["bindings"])
        return reply

    proxy.fault = counting
    (newest,) = islice(reader_of(Archive(proxy.url)).commits(newest_first=True), 1)
    assert newest.entities == (EX.e999,)
    assert len(rows) < 100
