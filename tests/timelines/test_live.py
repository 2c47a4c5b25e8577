"""Reading while others write."""

import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest
import rdflib
from rdflib import Literal
from support.oracle import EX, assert_same, bag, retitled, titles
from support.provenance import retitle

from rdflib_timetravel import Archive, DamageError
from rdflib_timetravel.testing import History


def as_update(before, after):
    """The SPARQL that turns one set of N-Quads lines into another."""

    def block(lines):
        quads = (line[:-2].rpartition(" ") for line in sorted(lines))
        return " ".join(f"GRAPH {graph} {{ {triple} }}" for triple, _, graph in quads)

    return f"DELETE DATA {{ {block(before - after)} }} ; INSERT DATA {{ {block(after - before)} }}"


def lines(history):
    return set(history.nquads().splitlines())


def test_eight_readers_beside_a_writer(oxigraph):
    """The writer plays a known history, one transaction for each commit. Readers ask about what is committed."""
    chance, start = random.Random(5), datetime(2020, 1, 1, tzinfo=UTC)
    subjects = [EX[f"s{n}"] for n in range(6)]
    pool = [
        (s, p, o, g)
        for s in subjects
        for p in (EX.p, EX.q)
        for o in (Literal(1), *subjects[:2])
        for g in (EX.g, EX.h)
    ]
    state = set(chance.sample(pool, 30))
    history, updates = History().commit(start, add=state), []
    oxigraph.load(history)
    before = lines(history)
    for day in range(1, 121):
        flipped = set(chance.sample(pool, 4))
        history.commit(start + timedelta(day), add=flipped - state, remove=flipped & state)
        state ^= flipped
        updates.append(as_update(before, before := lines(history)))
    truths = [history.expected(when) for when in history.times]
    query = f"SELECT ?s ?x {{ ?s <{EX.p}> ?o . ?o <{EX.q}> ?x FILTER(?x != 1) }}"
    answers = [bag(truth.query(query)) for truth in truths]

    archive = Archive(oxigraph.url, on_damage="raise", cache_ttl=1)
    committed, reads, failed = [0], [0] * 8, threading.Event()

    def write():
        for number, update in enumerate(updates, 1):
            while sum(reads) < number * 90 and not failed.is_set():  # spread the commits over the reads
                time.sleep(0.001)
            time.sleep(0.04)
            oxigraph.update(update)
            committed.append(number)

    def read(seed):
        chance = random.Random(seed)
        try:
            while committed[-1] < len(updates) and not failed.is_set():
                # This writer dates its commits in the past, so only those older than the cache are sure to show.
                version = chance.randint(0, settled())
                past = archive.at(history.times[version])
                if chance.random() < 0.02:
                    assert bag(past.query(query)) == answers[version]
                else:
                    assert_same(
                        past,
                        truths[version],
                        tuple(chance.choice([t, None]) for t in chance.choice(pool)[:3]),
                    )
                reads[seed] += 1
        except BaseException:
            failed.set()
            raise

    marks = [(0.0, 0)]

    def settled():
        now = time.monotonic()
        marks.append((now, committed[-1]))
        return next(number for when, number in reversed(marks) if when < now - 1.05)

    with ThreadPoolExecutor(9) as threads:
        for task in [*[threads.submit(read, seed) for seed in range(8)], threads.submit(write)]:
            task.result()
    assert sum(reads) >= 10_000


@pytest.mark.parametrize("pattern", [(EX.a, EX.title, None), (None, EX.title, None), (None, None, None)])
def test_a_write_after_any_request_changes_no_past_and_is_no_damage(oxigraph, proxy_to, pattern):
    """The write puts a triple in a second graph, which an undo could take for the first graph's."""
    later = retitled().commit(
        "2023",
        add=[(EX.a, EX.title, Literal("v2"), EX.h), (EX.c, EX.title, Literal("new"), EX.g)],
        remove=[(EX.a, EX.cites, EX.b, EX.g)],
    )
    proxy = proxy_to(oxigraph.url)

    def write_after(request, forward):
        reply = forward()
        if request.number == number:
            oxigraph.update(as_update(lines(retitled()), lines(later)))
        return reply

    proxy.fault = write_after
    for number in range(8):  # noqa: B007 - write_after reads it
        oxigraph.load(retitled())
        proxy.requests.clear()
        assert_same(Archive(proxy.url, on_damage="raise").at("2022"), later.expected("2022"), pattern)


def test_a_new_view_sees_new_changes_and_an_old_one_stays(oxigraph):
    archive = Archive(oxigraph.load(retitled()))
    old = archive.at()
    assert titles(old) == ["v2"]
    later = retitled().commit(datetime.now(UTC), add=[(EX.c, EX.title, Literal("new"), EX.g)])
    oxigraph.update(as_update(lines(retitled()), lines(later)))
    assert titles(archive.at()) == ["new", "v2"]
    assert titles(old) == ["v2"]
    assert len(archive.query_versions(f"SELECT * {{ ?s <{EX.title}> ?t }}").spans()) == 4


@pytest.mark.parametrize("recovery", ["refresh", "ttl"])
@pytest.mark.filterwarnings("ignore::rdflib_timetravel.HistoryWarning")
def test_recovery_from_a_writer_that_stores_data_first(oxigraph, recovery):
    later = retitled().commit("2023", add=[(EX.a, EX.title, Literal("v3"), EX.g)])
    archive = Archive(oxigraph.load(retitled()), cache_ttl=0.1 if recovery == "ttl" else None)
    oxigraph.update(retitle(None, "v3"))
    past = archive.at("2022")
    assert titles(past) == ["v2", "v3"]  # in the gap, no reader can know
    oxigraph.update(as_update(lines(retitled()), lines(later)))
    archive.refresh() if recovery == "refresh" else time.sleep(0.15)
    assert titles(past) == ["v2"]


def test_a_writer_that_stores_provenance_first_leaves_the_past_sound(oxigraph):
    later = retitled().commit(
        "2023",
        add=[(EX.c, EX.title, Literal("new"), EX.g), (EX.a, EX.title, Literal("v3"), EX.g)],
        remove=[(EX.a, EX.title, Literal("v2"), EX.g)],
    )
    provenance = {line for line in lines(later) if "/prov/>" in line}
    archive = Archive(oxigraph.load("\n".join(lines(retitled()) | provenance)), on_damage="raise")
    assert_same(archive.at("2022"), later.expected("2022"))
    with pytest.raises(DamageError):
        titles(archive.at("2023"))


def test_refresh_reads_changed_files_again(tmp_path):
    retitled().write(tmp_path / "history.nq")
    archive = Archive(tmp_path)
    retitled().commit("2023", add=[(EX.c, EX.title, Literal("new"))]).write(tmp_path / "history.nq")
    assert titles(archive.at()) == ["v2"]
    archive.refresh()
    assert titles(archive.at()) == ["new", "v2"]


def test_an_rdflib_source_is_read_live_and_never_written():
    data, provenance = retitled().ocdm()
    archive, size = Archive(data, provenance), len(provenance)
    assert titles(archive.at()) == ["v2"]
    data.add((EX.c, EX.title, rdflib.Literal("untracked")))
    assert titles(archive.at()) == ["untracked", "v2"]
    assert len(provenance) == size


def test_a_new_view_sees_a_blank_node_change(oxigraph):
    archive = Archive(oxigraph.load(f'{retitled().nquads()}_:x <{EX.city}> "Rome" .\n'))
    assert list(archive.at().objects(None, EX.city)) == [Literal("Rome")]
    oxigraph.update('DELETE { ?x ?p "Rome" } INSERT { ?x ?p "Paris" } WHERE { ?x ?p "Rome" }')
    assert list(archive.at().objects(None, EX.city)) == [Literal("Paris")]


def test_a_writer_that_overtakes_every_read_changes_no_past(oxigraph, proxy_to):
    """After each read of the data, the writer copies a triple to one more graph.

    So every read of the provenance shows an insertion that the data, read before it, lacks. Undoing it must
    not take the same triple from the graph that has always had it.
    """
    history, proxy = retitled(), proxy_to(oxigraph.load(retitled()))
    writing = threading.Lock()

    def write_after(request, forward):
        with writing:
            reply, before = forward(), lines(history)
            copy = (EX.a, EX.title, Literal("v2"), EX[f"copy{request.number}"])
            oxigraph.update(as_update(before, lines(history.commit("2023", add=[copy]))))
        return reply

    proxy.fault = write_after
    # With two addresses, the data and the provenance cannot come in one reply.
    past = Archive(proxy.url, oxigraph.url, on_damage="raise").dataset("2022")
    assert list(past.quads((EX.a, EX.title, None, None))) == [(EX.a, EX.title, Literal("v2"), EX.g)]
