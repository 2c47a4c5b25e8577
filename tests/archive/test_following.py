"""Following a history while others write to it."""

import os
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from itertools import islice

import pytest
from support.git import Repository
from support.oracle import EX
from support.provenance import DATE_TIME, snapshot, title
from support.proxy import Reply
from support.recording import FILES, PREFIXES, PROCESSES, SERVERS, is_long, places

from rdflib_timetravel import Archive, Endpoint, Git, HistoryWarning, Recorder, SourceError, UsageError
from rdflib_timetravel._archive import following


def add(recorder, name, value=1):
    return recorder.update(PREFIXES + f"INSERT DATA {{ :{name} :n {value} }}", f"{name} {value}")


def caught_up(archive, after=None, **options):
    return list(archive.follow(after, wait=False, **options))


@pytest.mark.parametrize("indexed", [False, True], ids=["live", "index"])
@places(*FILES, "dataset", *SERVERS)
def test_a_follower_starts_on_an_empty_store_and_goes_on_from_any_commit(place, indexed, tmp_path):
    recorder = place.recorder()
    for path in getattr(place, "paths", []):
        path.touch()
    archive = place.archive(index=indexed and tmp_path / "index.db")
    assert archive.commits() == caught_up(archive) == []

    waiting = archive.follow()
    first, second = add(recorder, "a"), add(recorder, "a", 2.50)
    assert list(islice(waiting, 2)) == [first, second]
    third = add(recorder, "b")
    assert next(waiting).delta == third.delta
    assert caught_up(archive, first.id) == [second, third]
    assert caught_up(archive, "now") == caught_up(archive, third) == []
    assert caught_up(archive, lag=600) == []


def recorder_behind(proxy, **options):
    return Recorder(Endpoint(proxy.url, update_url=proxy.update_url, retries=0), **options)


def is_commit(request):
    return "generatedAtTime" in request.update


@pytest.mark.parametrize("beside", ["nothing", "a file", "a file, and an index"])
def test_a_commit_waits_for_an_earlier_one_that_is_on_its_way(oxigraph, proxy_to, beside, tmp_path):
    oxigraph.load("")
    (tmp_path / "empty.nq").touch()
    sources = [oxigraph.url] if beside == "nothing" else [oxigraph.url, tmp_path / "empty.nq"]
    quick = Recorder(Endpoint(oxigraph.url, update_url=oxigraph.update_url))
    first = add(quick, "a")
    is_dated, may_arrive = threading.Event(), threading.Event()

    def delayed(request, forward):
        if is_commit(request):
            is_dated.set()
            may_arrive.wait(60)
        return forward()

    proxy = proxy_to(oxigraph.url, oxigraph.update_url)
    proxy.fault = delayed
    archive = Archive(sources, index="index" in beside and tmp_path / "index.db")
    with ThreadPoolExecutor() as pool:
        slow = pool.submit(add, recorder_behind(proxy, claim_seconds=120), "b")
        try:
            assert is_dated.wait(60)
            later = add(quick, "c")
            assert archive.commits() == [first, later]
            assert caught_up(archive) == [first]
        finally:
            may_arrive.set()
    assert caught_up(archive, first) == [slow.result(), later]


def written_at(time, entity):
    """A commit as a writer that makes no claim sends it."""
    quads = title("x", entity) + snapshot(1, f'"{time.isoformat()}"{DATE_TIME}', entity=entity)
    blocks = []
    for line in quads.splitlines():
        triple, graph = line.removesuffix(" .").rsplit(" ", 1)
        blocks.append(f"GRAPH {graph} {{ {triple} }}")
    return f"INSERT DATA {{ {' '.join(blocks)} }}"


def test_the_claim_of_a_dead_recorder_is_outlasted(oxigraph, proxy_to):
    oxigraph.load("")
    proxy = proxy_to(oxigraph.url, oxigraph.update_url)

    def cut_off_after_the_claim(request, forward):
        if any("claim:" in earlier.update for earlier in proxy.requests[: request.number]):
            return Reply(403)
        return forward()

    proxy.fault = cut_off_after_the_claim
    with pytest.raises(SourceError):
        add(recorder_behind(proxy, claim_seconds=0.2), "a")
    oxigraph.update(written_at(datetime.now(UTC), EX.b))
    time.sleep(0.2)
    proxy.fault = None
    proxy.requests.clear()
    assert [commit.entities for commit in caught_up(Archive(proxy.url))] == [(EX.b,)]
    assert sum(request.reads_claims for request in proxy.requests) > 1


class Stop(Exception):  # noqa: N818
    pass


def between_polls(monkeypatch, *actions):
    """Do one thing in place of each pause of a follower, and then stop it."""
    remaining = list(actions)

    class Clock:
        monotonic = staticmethod(time.monotonic)

        @staticmethod
        def sleep(_):
            if not remaining:
                raise Stop
            remaining.pop(0)()

    monkeypatch.setattr(following, "time", Clock)


def test_an_idle_poll_is_one_request(server, proxy_to, monkeypatch):
    proxy = proxy_to(server.load(title("x") + snapshot(1, 2020)))
    commits = Archive(proxy.url).follow()
    assert next(commits).entities == (EX.a,)
    between_polls(monkeypatch, lambda: None, proxy.requests.clear, lambda: None, lambda: None)
    with pytest.raises(Stop):
        next(commits)
    assert len(proxy.requests) == 3


def test_a_writer_with_no_claim_needs_a_lag_and_is_not_lost_in_silence(oxigraph, monkeypatch):
    now = datetime.now(UTC)
    oxigraph.load(title("x") + snapshot(1, 2020))
    oxigraph.update(written_at(now, EX.b))
    oxigraph.update(written_at(now + timedelta(days=1), EX.future))
    archive = Archive(oxigraph.url)
    assert [commit.entities for commit in caught_up(archive, lag=600)] == [(EX.a,)]

    monkeypatch.setattr(following, "_SECONDS_BETWEEN_CHECKS", 0)
    commits = archive.follow()
    assert [commit.entities for commit in islice(commits, 2)] == [(EX.a,), (EX.b,)]
    between_polls(monkeypatch, lambda: oxigraph.update(written_at(now, EX.late)), lambda: None, lambda: None)
    with pytest.warns(HistoryWarning, match="/late>.*raise `lag`") as caught, pytest.raises(Stop):
        next(commits)
    assert len(caught) == 1


@pytest.mark.parametrize("indexed", [False, True], ids=["live", "index"])
def test_files_that_another_program_writes_are_followed(indexed, tmp_path, monkeypatch):
    folder = tmp_path / "dump"
    folder.mkdir()

    def write(entity, second):
        time = f'"2020-01-01T00:00:{second}Z"{DATE_TIME}'
        (folder / f"{second}.nq").write_text(title("x", entity) + snapshot(1, time, entity=entity))

    write(EX.a, 10)
    commits = Archive(folder, index=indexed and tmp_path / "index.db").follow()
    between_polls(monkeypatch, lambda: write(EX.b, 30), lambda: write(EX.late, 20), lambda: None)
    assert [commit.entities for commit in islice(commits, 2)] == [(EX.a,), (EX.b,)]
    with pytest.warns(HistoryWarning, match="<https://example.org/late>"), pytest.raises(Stop):
        next(commits)


def test_a_repository_is_followed_until_it_is_rewritten(tmp_path):
    repository = Repository(tmp_path / "repository")

    def commit(value):
        return repository.commit(2020, {"a.ttl": f"<{EX.a}> <{EX.n}> {value} ."})

    first = commit(1)
    commits = Archive(Git(repository.path, "a.ttl")).follow()
    assert next(commits).id == first
    later = [commit(2), commit(3)]
    assert [found.id for found in islice(commits, 2)] == later
    repository.git("reset", "--hard", first)
    commit(4)
    with pytest.raises(UsageError, match=f"{later[-1]} is not on the line"):
        next(commits)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"lag": -1}, "lag must be"),
        ({"lag": "5"}, "lag must be"),
        ({"after": "20200101T000000Z-00000000"}, "no commit"),
    ],
)
def test_a_mistake_is_refused_at_the_call(arguments, cause):
    with pytest.raises(UsageError, match=cause):
        Archive("examples/planets.trig").follow(**arguments)


@places("oxigraph", "two oxigraphs", "virtuoso")
def test_a_follower_that_is_killed_sees_each_commit_of_eight_slow_writers_once(place, proxy_to, tmp_path):
    rounds, kills = (250, 20) if is_long() else (3, 2)
    chance = random.Random(24)

    def slow(_, forward):
        time.sleep(chance.uniform(0, 0.04))
        return forward()

    proxies = [proxy_to(server.url, server.update_url) for server in place.servers]
    for proxy in proxies:
        proxy.fault = slow
    seen, made = tmp_path / "seen", tmp_path / "made"

    def append(path, commit):
        file = os.open(path, os.O_WRONLY | os.O_APPEND)
        os.write(file, f"{commit.id}\n".encode())
        os.close(file)

    def write(index):
        endpoints = [Endpoint(proxy.url, update_url=proxy.update_url) for proxy in proxies]
        recorder = Recorder(*endpoints, agent=EX[f"writer{index}"], graph=EX.g, claim_seconds=60)
        for number in range(rounds):
            append(made, add(recorder, f"e{index}-{number // 10}", number))

    def follow(wait=True):
        last = seen.read_text().split()[-1:]
        for commit in place.archive().follow(*last, wait=wait):
            append(seen, commit)

    seen.touch()
    made.touch()
    writers = [PROCESSES.Process(target=write, args=[index]) for index in range(8)]
    try:
        for writer in writers:
            writer.start()
        for kill in range(1, kills + 1):
            follower = PROCESSES.Process(target=follow)
            follower.start()
            try:
                while len(seen.read_text().split()) < 8 * rounds * kill / (kills + 1):
                    assert follower.is_alive()
                    assert not any(writer.exitcode for writer in writers)
                    if not any(writer.is_alive() for writer in writers):
                        break
                    time.sleep(0.01)
            finally:
                follower.kill()
                follower.join()
        for writer in writers:
            writer.join()
    finally:
        for writer in writers:
            writer.kill()
    follow(wait=False)

    arrivals = made.read_text().split()
    assert len(arrivals) == 8 * rounds
    assert sorted(seen.read_text().split()) == sorted(arrivals)
    times = [datetime.fromisoformat(identifier.split("-")[0]) for identifier in seen.read_text().split()]
    assert times == sorted(times)
