"""Recorders that race, that meet faults and that are killed, with a reader beside them."""

import errno
import itertools
import os
import random
import resource
import signal
import threading
import time
import warnings
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from rdflib import XSD, Graph, Literal
from support.oracle import EX
from support.proxy import Proxy, Reply, rewritten
from support.recording import AGENT, FILES, PREFIXES, PROCESSES, is_long, places
from support.spelled import B, typed

from rdflib_timetravel import Archive, ConflictError, Endpoint, HistoryWarning, Recorder, SourceError
from rdflib_timetravel._recorder.targets import endpoint_target

PAIR = (EX.a, EX.b)
#: Fuseki is in memory here. On TDB2 each update waits for the disk, and a busy machine outlasts these short claims.
SERVERS = ["oxigraph", "two oxigraphs", "virtuoso", "fuseki"]


def increment(recorder, *entities):
    edit = recorder.edit("Add one")
    with edit as graph:
        for entity in entities:
            graph.set((entity, EX.n, Literal(int(graph.value(entity, EX.n, default=0)) + 1)))
    return edit.commit


def counts(archive, entity):
    return [int(version.graph.value(entity, EX.n)) for version in archive.history(entity)]


def assert_sound(place, count, entities=PAIR):
    archive = place.archive()
    for entity in entities:
        assert counts(archive, entity) == list(range(1, count + 1))
    assert list(archive.check()) == []


def run_together(work, number, start=PROCESSES.Process):
    workers = [start(target=work, args=[index]) for index in range(number)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert {getattr(worker, "exitcode", 0) for worker in workers} == {0}


@places(*FILES, "dataset", *SERVERS)
def test_writers_of_one_counter_lose_nothing(place):
    writers, rounds = (8, 25) if is_long() else (4, 3)

    def work(_):
        recorder, done = place.recorder(), 0
        while done < rounds:
            with suppress(ConflictError):
                increment(recorder, EX.a)
                done += 1

    run_together(work, writers, threading.Thread if place.kind == "dataset" else PROCESSES.Process)
    assert_sound(place, writers * rounds, [EX.a])
    assert len(place.archive().times()) == writers * rounds
    assert place.leftovers() == set()


@places("file", *SERVERS)
def test_writers_of_different_entities_never_conflict(place):
    writers, rounds = (8, 25) if is_long() else (3, 3)

    def work(index):
        recorder = place.recorder()
        for _ in range(rounds):
            increment(recorder, EX[f"e{index}"])

    run_together(work, writers)
    assert_sound(place, rounds, [EX[f"e{index}"] for index in range(writers)])


def look(place, first):
    """Read as a bystander does. The pair is in step now, and the first commit's state is as it always was."""
    archive = place.archive()
    with warnings.catch_warnings():
        if place.is_apart:  # The provenance can be ahead of the data, and a reader says so.
            warnings.simplefilter("ignore", HistoryWarning)
        now = dict(archive.at().subject_objects(EX.n))
        assert now[EX.a] == now[EX.b]
        assert set(archive.at(first).subject_objects(EX.n)) == {(EX.a, Literal(1)), (EX.b, Literal(1))}
    return int(now[EX.a])


@places(*FILES, *SERVERS)
def test_a_killed_recorder_leaves_whole_commits(place):
    chance = random.Random(15)

    def work(acknowledged):
        recorder = place.recorder(claim_seconds=1)
        while True:
            with suppress(SourceError, ConflictError):  # A busy machine can outlast so short a claim.
                increment(recorder, *PAIR)
                acknowledged.value += 1

    for kill in range(100 if is_long() else 2):
        if kill % 10 == 0:
            place.load("")
            first = increment(place.recorder(), *PAIR)
        start = look(place, first)
        acknowledged = PROCESSES.RawValue("i", 0)
        writer = PROCESSES.Process(target=work, args=[acknowledged])
        writer.start()
        try:
            while writer.is_alive() and not acknowledged.value:
                time.sleep(0.002)
            threading.Timer(chance.uniform(0, 0.06), os.kill, [writer.pid, signal.SIGKILL]).start()
            while writer.is_alive():
                look(place, first)
        finally:
            writer.join(1)
            writer.kill()
        assert writer.exitcode == -signal.SIGKILL
        look(place, first)
        while True:
            with suppress(ConflictError):  # The last update of the dead recorder may still have been running.
                increment(place.recorder(), *PAIR)
                break
        count = look(place, first)
        assert count - 1 - start - acknowledged.value in (0, 1)
        assert_sound(place, count)
        assert place.leftovers() == set()


@places(*FILES, "oxigraph", *(["virtuoso", "fuseki_tdb2"] if is_long() else []))
def test_a_killed_curator_leaves_whole_merges_and_erasures(place):
    chance = random.Random(24)

    def work(rounds):
        recorder = place.recorder(claim_seconds=1)
        for number in itertools.count():
            kept, twin = EX[f"kept{number}"], EX[f"twin{number}"]
            with suppress(SourceError, ConflictError):  # A busy machine can outlast so short a claim.
                recorder.update(f"INSERT DATA {{ <{kept}> <{EX.n}> 1 . <{twin}> <{EX.secret}> {number} }}")
                recorder.merge(kept, twin)
                recorder.tag(f"round-{number}")
                recorder.erase(twin)
            rounds.value += 1

    for _ in range(25 if is_long() else 1):
        place.load("")
        rounds = PROCESSES.RawValue("i", 0)
        writer = PROCESSES.Process(target=work, args=[rounds])
        writer.start()
        while writer.is_alive() and not rounds.value:
            time.sleep(0.002)
        time.sleep(chance.uniform(0, 0.3))
        writer.kill()
        writer.join()
        assert writer.exitcode == -signal.SIGKILL
        # A merge takes the whole store, so it finishes whatever the dead recorder had begun.
        recorder = place.recorder()
        recorder.update(f"INSERT DATA {{ <{EX.a}> <{EX.n}> 1 . <{EX.b}> <{EX.n}> 1 }}")
        recorder.merge(EX.a, EX.b)
        archive = place.archive()
        for kept in archive.at().subjects(EX.n):
            twin = EX[kept.removeprefix(EX).replace("kept", "twin")]
            if twin != kept:
                assert len([each for each in (kept, twin) if (each, EX.secret, None) in archive.at()]) == 1
                versions = archive.history(twin)
                is_erased = len(versions) == 3
                assert any(version.graph for version in versions) != is_erased
        assert list(archive.check()) == []
        assert place.leftovers() == set()


FAULTS = {
    "refused": lambda forward: Reply(403),
    "lost request": lambda forward: Reply(reset=True),
    "lost reply": lambda forward: forward() and Reply(reset=True),
    "error after applying": lambda forward: forward() and Reply(500, b"failed"),
    "gateway error": lambda forward: forward() and Reply(504),
}


@pytest.fixture
def proxies(place):
    made = [Proxy(server.url, server.update_url) for server in place.servers]
    yield made
    for proxy in made:
        proxy.close()


def recorder_through(proxies, place, **options):
    endpoints = [Endpoint(proxy.url, retries=0) for proxy in proxies]
    return Recorder(*endpoints, agent=AGENT, graph=place.graph.strip("<>") or None, **options)


QUICK_FAULTS = [
    ("oxigraph", "lost reply", "once"),
    ("two oxigraphs", "refused", "once"),
    ("two oxigraphs", "lost request", "from then on"),
    ("virtuoso", "lost reply", "once"),
    ("fuseki", "lost request", "once"),
]
ALL_FAULTS = list(itertools.product(SERVERS, FAULTS, ["once", "from then on"]))


@pytest.mark.parametrize(
    ("place", "fault", "how_long"), ALL_FAULTS if is_long() else QUICK_FAULTS, indirect=["place"]
)
def test_a_fault_at_each_request(place, proxies, fault, how_long):
    """A fault that lasts is a recorder cut off from its server, which is all that the server sees of a death."""
    lasting = how_long == "from then on"
    first = increment(place.recorder(), *PAIR)
    count, position, requests = 1, 0, []

    def inject(request, forward):
        requests.append(request)
        if len(requests) - 1 == position or (lasting and len(requests) > position):
            return FAULTS[fault](forward)
        return forward()

    for proxy in proxies:
        proxy.fault = inject
    while position == 0 or position <= len(requests):
        requests.clear()
        try:
            increment(recorder_through(proxies, place, claim_seconds=0.5), *PAIR)
            possible = [count + 1]
        except SourceError as error:
            possible = [count, count + 1] if "is not known" in str(error) else [count]
        assert look(place, first) in possible
        updates = [request.update for request in requests if "DELETE DATA" in request.update[20:]]
        assert place.is_apart or len(updates) <= 1, "a commit was sent twice"
        increment(place.recorder(), *PAIR)
        count = look(place, first)
        assert count - 1 in possible
        assert_sound(place, count)
        position += 1
    assert position > 5
    assert {quad for quad in place.leftovers() if "probe" not in quad.subject} == set()


@places("oxigraph")
def test_a_row_that_has_lost_its_object_is_asked_for_again(place, proxies):
    """Virtuoso sends such a row now and then, when a claim is withdrawn while another recorder reads it."""
    increment(place.recorder(), *PAIR)
    (proxy,) = proxies
    torn = []

    def without_objects(rows):
        return [{name: term for name, term in row.items() if name != "o" or "s" not in row} for row in rows]

    def tear_each_new_query(request, forward):
        if request.update or request.query in torn:
            return forward()
        torn.append(request.query)
        return rewritten(forward(), without_objects)

    proxy.fault = tear_each_new_query
    increment(recorder_through(proxies, place), *PAIR)
    assert_sound(place, 2)
    proxy.fault = lambda request, forward: (
        forward() if request.update else rewritten(forward(), without_objects)
    )
    with pytest.raises(SourceError, match="triples that have no object"):
        increment(recorder_through(proxies, place), *PAIR)


@places("oxigraph")
def test_a_commit_that_arrives_after_its_claim_has_expired_does_nothing(place, proxies):
    increment(place.recorder(), *PAIR)
    (proxy,) = proxies

    def delay(request, forward):
        if "hasUpdateQuery" in request.update:
            increment(place.recorder(), *PAIR)  # This waits for the claim to expire.
        return forward()

    proxy.fault = delay
    with pytest.raises(SourceError, match="longer than claim_seconds.*nothing was written"):
        increment(recorder_through(proxies, place, claim_seconds=0.3), *PAIR)
    assert_sound(place, 2)


@places("oxigraph", "virtuoso")
@pytest.mark.parametrize("stop", ["refused", "cut off"])
def test_a_large_commit_that_stops_half_way(place, proxies, monkeypatch, stop):
    for name in ("_CAREFUL_LIMITS", "_ROOMY_LIMITS"):
        monkeypatch.setattr(endpoint_target, name, endpoint_target._Limits(whole=4, step=2))
    entities = [EX[f"e{index}"] for index in range(3)]
    first = increment(place.recorder(), *entities)
    before = place.everything()
    (proxy,) = proxies
    stopped = []

    def stop_at_the_last_entity(request, forward):
        if f"<{EX.e2}> <{EX.n}>" in request.update and "/prov/se/" not in request.update:
            stopped.append(request)
            return Reply(400, b"no") if stop == "refused" else Reply(reset=True)
        return Reply(reset=True) if stopped and stop == "cut off" else forward()

    proxy.fault = stop_at_the_last_entity
    with pytest.raises(SourceError, match="nothing was written" if stop == "refused" else "is not known"):
        increment(recorder_through(proxies, place, claim_seconds=1), *entities)
    if stop == "refused":
        assert place.everything() == before
        return
    with pytest.warns(HistoryWarning, match="e2"):
        assert sorted(map(int, place.archive().at().objects(None, EX.n))) == [1, 2, 2]
    with warnings.catch_warnings(action="ignore", category=HistoryWarning):
        assert list(map(int, place.archive().at(first).objects(None, EX.n))) == [1, 1, 1]
    assert place.recorder().update("") is None  # Even a call that changes nothing finishes the commit.
    assert_sound(place, 2, entities)
    assert place.leftovers() == set()


@places("virtuoso")
@pytest.mark.parametrize("stop", ["refused", "cut off"])
@pytest.mark.parametrize("marker", [f"<{EX.other}>", f"<{XSD.decimal}>)"], ids=["deletion", "insertion"])
def test_a_replacement_by_an_equal_value_that_stops_half_way(place, proxies, marker, stop):
    place.recorder().update(PREFIXES + "INSERT DATA { :a :n 1 }")
    before = place.everything()
    (proxy,) = proxies
    stopped = []

    def stop_at_the_marker(request, forward):
        if marker in request.update and "/prov/se/" not in request.update:
            stopped.append(request)
            return Reply(400, b"no") if stop == "refused" else Reply(reset=True)
        return Reply(reset=True) if stopped and stop == "cut off" else forward()

    proxy.fault = stop_at_the_marker
    with pytest.raises(SourceError, match="nothing was written" if stop == "refused" else "is not known"):
        recorder_through(proxies, place, claim_seconds=1).update(
            PREFIXES + "DELETE DATA { :a :n 1 } ; INSERT DATA { :a :n 1.0 ; :other :b }"
        )
    if stop == "refused":
        assert place.everything() == before
        return
    assert place.recorder().update("") is None
    assert {quad.object for quad in place.data()} == {typed("1", "decimal"), B}
    assert list(place.archive().check()) == []


@places(*FILES)
@pytest.mark.parametrize("death", [False, True], ids=["full disk", "death"])
def test_a_fault_at_each_call_that_writes_a_file(place, death):
    first = increment(place.recorder(), *PAIR)

    def work(position):
        calls = []

        def failing(real):
            def call(*arguments, **keywords):
                calls.append(real)
                if len(calls) == position + 1:
                    if death:
                        os._exit(3)
                    raise OSError(errno.ENOSPC, "No space left on device")
                return real(*arguments, **keywords)

            return call

        os.fsync, os.replace, os.utime, os.chmod = map(failing, (os.fsync, os.replace, os.utime, os.chmod))
        try:
            increment(place.recorder(), *PAIR)
        except SourceError as error:
            os._exit(2 if "nothing was written" in str(error) else 4 if "was made" in str(error) else 9)
        os._exit(0 if len(calls) > position else 5)

    count, position, status = 1, 0, None
    while status != 5:
        writer = PROCESSES.Process(target=work, args=[position])
        writer.start()
        writer.join()
        status = writer.exitcode
        look(place, first)
        increment(place.recorder(), *PAIR)
        gained = look(place, first) - count - 1
        assert gained in {0: [1], 2: [0], 3: [0, 1], 4: [1], 5: [1]}[status]
        count += gained + 1
        assert_sound(place, count)
        assert place.leftovers() == set()
        position += 1
    assert position > 5


@places("dataset")
def test_a_fault_at_each_call_that_writes_to_a_dataset(place, monkeypatch):
    increment(place.recorder(), *PAIR)
    before = place.everything()
    store = place.dataset.store
    calls, position = [], 0

    def failing(real):
        def call(*arguments, **keywords):
            calls.append(real)
            if len(calls) == position + 1:
                raise OSError(errno.ENOSPC, "No space left on device")
            return real(*arguments, **keywords)

        return call

    for name in ("add", "remove", "commit"):
        monkeypatch.setattr(store, name, failing(getattr(store, name)))
    while True:
        calls.clear()
        try:
            increment(place.recorder(), *PAIR)
            break
        except SourceError as error:
            assert "nothing was written" in str(error)  # noqa: PT017
        assert place.everything() == before
        position += 1
    assert position == len(calls) > 20
    assert_sound(place, 2)


@places(*FILES)
def test_a_file_that_cannot_grow_loses_nothing(place):
    increment(place.recorder(), *PAIR)
    before = [path.read_bytes() for path in place.paths]

    def work(_):
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        with pytest.raises(SourceError, match="File too large; nothing was written"):
            place.recorder().update(PREFIXES + f'INSERT DATA {{ :a :text "{"long " * 10_000}" }}')

    run_together(work, 1)
    assert [path.read_bytes() for path in place.paths] == before
    assert place.leftovers() == set()


@places("oxigraph", "virtuoso", "fuseki")
def test_a_pattern_shows_all_or_none_of_a_commit_that_arrives_while_it_is_read(place, proxies):
    """The commit is dated before the view. It changes one entity, and creates another, which no update names."""
    (proxy,) = proxies
    copy = Graph()
    copy += [(entity, EX.n, Literal(2)) for entity in PAIR]

    def read_with_the_commit_after(position):
        place.load("")
        increment(place.recorder(), EX.a)
        time.sleep(0.002)  # Some servers keep only milliseconds.
        dated = datetime.now(UTC)
        proxy.requests.clear()
        replies = itertools.count()

        def commit_before_replying(_, forward):
            reply = forward()
            if next(replies) == position:
                place.recorder().replace(copy, when=dated)
            return reply

        proxy.fault = commit_before_replying
        return {entity: int(value) for entity, value in Archive(proxy.url).at().subject_objects(EX.n)}

    assert read_with_the_commit_after(None) == {EX.a: 1}
    seen = [read_with_the_commit_after(position) for position in range(len(proxy.requests))]
    assert seen[0] == {EX.a: 2, EX.b: 2}
    assert [state for state in seen if state not in ({EX.a: 1}, seen[0])] == []
