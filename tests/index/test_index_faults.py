"""An index under kills, full disks and many processes."""

import multiprocessing
import os
import random
import shutil
import signal
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest
from hypothesis import settings
from rdflib import Literal
from support.indexing import Held, as_update, assert_reads_as, library, lines_of, make_a_hole
from support.oracle import EX, titles

from rdflib_timetravel import Archive, SourceError
from rdflib_timetravel._index import source_feed

resource = pytest.importorskip("resource", reason="these tests need POSIX")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")

FORK = multiprocessing.get_context("fork")
NOBODY = 65534


def by_profile(quick, long):
    return long if settings().max_examples > 100 else quick


def in_child(work):
    """What a function returns, or the error that it raises, in a process of its own."""
    results = FORK.SimpleQueue()

    def run():
        try:
            results.put(work())
        except Exception as error:  # noqa: BLE001
            results.put(error)

    child = FORK.Process(target=run)
    child.start()
    result = results.get()
    child.join()
    return result


def kill_during(work, seconds):
    """Whether the work was still going on when it was killed."""
    child = FORK.Process(target=work)
    child.start()
    child.join(seconds)
    child.kill()
    child.join()
    assert child.exitcode in {0, -signal.SIGKILL}
    return child.exitcode != 0


def kill_again_and_again(prepare, work, check, times):
    chance, killed = random.Random(12), 0
    prepare()
    longest = time.perf_counter()
    kill_during(work, None)
    longest = time.perf_counter() - longest
    while killed < times:
        prepare()
        if kill_during(work, chance.uniform(0, longest)):
            killed += 1
        else:
            longest *= 0.9
        check()


@pytest.fixture
def small_checkpoints(monkeypatch):
    monkeypatch.setattr(source_feed, "_ENTITIES_PER_CHECKPOINT", 20)


@pytest.mark.parametrize("kind", ["file", "oxigraph"])
def test_kills_during_a_build(kind, oxigraph, tmp_path, small_checkpoints):
    history, folder = library(100, retitled=50), tmp_path / "index"
    held = Held(lines_of(history), **({"folder": tmp_path} if kind == "file" else {"server": oxigraph}))
    kill_again_and_again(
        lambda: shutil.rmtree(folder, ignore_errors=True),
        lambda: Archive(held.source, index=folder / "i.db").times(),
        lambda: assert_reads_as(Archive(held.source, index=folder / "i.db"), history),
        by_profile(4, 100),
    )


def test_kills_during_a_catch_up(oxigraph, tmp_path):
    held, later = Held(lines_of(library(100)), server=oxigraph), library(100, retitled=60)
    in_child(lambda: Archive(held.source, index=tmp_path / "before" / "i.db").times())
    held.become(lines_of(later))
    folder = tmp_path / "index"

    def prepare():
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(tmp_path / "before", folder)

    kill_again_and_again(
        prepare,
        lambda: Archive(held.source, index=folder / "i.db").refresh(),
        lambda: assert_reads_as(Archive(held.source, index=folder / "i.db"), later),
        by_profile(4, 100),
    )


@pytest.mark.parametrize("kind", ["file", "oxigraph"])
def test_a_long_build_resumes(kind, oxigraph, tmp_path, small_checkpoints):
    history = library(100)
    held = Held(lines_of(history), **({"folder": tmp_path} if kind == "file" else {"server": oxigraph}))

    def opened(progress):
        archive = Archive(held.source, index=tmp_path / "i.db")
        archive._provider.index.progress = progress
        return archive

    def die_past_half(stage, done, total):
        if stage == "Indexing entities" and done > total / 2:
            os.kill(os.getpid(), signal.SIGKILL)

    assert kill_during(opened(die_past_half).times, None)
    if kind == "oxigraph":  # Meanwhile, entities on both sides of the checkpoint change.
        held.become(lines_of(history := library(100, retitled=100)))
    steps = []
    assert_reads_as(opened(lambda stage, done, _: steps.append((stage, done))), history)
    assert [done for stage, done in steps if stage == "Indexing entities"] == [80, 100]
    assert "Reading quads" not in dict(steps)
    assert not list(tmp_path.glob("*-build*"))


@pytest.mark.parametrize("room", [0, 5000, 60_000, 150_000])
def test_no_room_to_build(tmp_path, room):
    history = library(2000)
    history.write(tmp_path / "h.nq")

    def build():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
        return Archive(tmp_path / "h.nq", index=tmp_path / "i.db").times()

    error = in_child(build)
    assert isinstance(error, SourceError)
    assert f"cannot write the index {tmp_path / 'i.db'}" in str(error)
    assert len(titles(Archive(tmp_path / "h.nq", index=tmp_path / "i.db").at("2020"))) == 2000


def test_no_room_to_catch_up(oxigraph, tmp_path):
    held, later = Held(lines_of(library(300)), server=oxigraph), library(300, retitled=300)
    in_child(lambda: Archive(held.source, index=tmp_path / "i.db").times())
    held.become(lines_of(later))

    def catch_up():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
        return Archive(held.source, index=tmp_path / "i.db").times()

    assert "cannot write the index" in str(in_child(catch_up))
    assert_reads_as(Archive(held.source, index=tmp_path / "i.db"), later)


@pytest.mark.parametrize("built", [False, True])
def test_a_read_only_folder(built):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        library(3).write(folder / "h.nq")
        # This also imports all that the child needs, while it may still read it.
        Archive(folder / "h.nq", index=folder / ("i.db" if built else "other.db")).times()
        folder.chmod(0o555)

        def ask():
            if os.geteuid() == 0:  # Permissions do not bind root.
                os.setuid(NOBODY)
            return titles(Archive(folder / "h.nq", index=folder / "i.db").at("2020"))

        answer = in_child(ask)
        folder.chmod(0o755)
    if answer != ["old 0", "old 1", "old 2"]:
        assert isinstance(answer, SourceError)
        assert f"the index {folder / 'i.db'}" in str(answer)


@pytest.mark.parametrize("share", [0.99, 0.5, 0.01, 0])
def test_a_file_that_is_cut_off_is_rebuilt(tmp_path, share):
    history = library(500, retitled=100)
    history.write(tmp_path / "h.nq")
    Archive(tmp_path / "h.nq", index=tmp_path / "i.db").times()
    assert not (tmp_path / "i.db-wal").exists()
    os.truncate(tmp_path / "i.db", int((tmp_path / "i.db").stat().st_size * share))
    assert_reads_as(Archive(tmp_path / "h.nq", index=tmp_path / "i.db"), history)


def test_a_file_with_a_hole_is_an_error_and_then_rebuilt(tmp_path):
    history = library(500)
    history.write(tmp_path / "h.nq")
    Archive(tmp_path / "h.nq", index=tmp_path / "i.db").times()
    make_a_hole(tmp_path / "i.db")
    archive = Archive(tmp_path / "h.nq", index=tmp_path / "i.db")
    with pytest.raises(SourceError, match="was damaged and has been removed"):
        titles(archive.at("2020"))
    assert_reads_as(archive, history)


def test_eight_readers_beside_one_that_catches_up_and_a_writer(oxigraph, tmp_path):
    """The writer counts up in ten entities at once. Each reader must see the count of the moment it asks about."""
    commits = by_profile(12, 200)
    history = library(10).commit("2021", add=[(EX[f"w{n}"], EX.tally, Literal(0), EX.g) for n in range(10)])
    lines = lines_of(history)
    url = oxigraph.load(history)
    times, done = FORK.Array("d", [history.times[-1].timestamp()] + [0] * commits), FORK.Value("i", 0)
    reads = FORK.Array("i", 9)

    def keep_reading(number):
        chance = random.Random(number)
        archive = Archive(
            url, index=tmp_path / "i.db", on_damage="raise", cache_size=chance.choice([0, 1000])
        )
        while (latest := done.value) < commits:
            if number == 8:
                archive.refresh()
            elif chance.random() < 0.1:
                archive = Archive(url, index=tmp_path / "i.db", on_damage="raise")
            count = chance.randint(0, latest)
            past = archive.at(datetime.fromtimestamp(times[count], UTC))
            assert [value.value for value in past.objects(None, EX.tally)] == [count] * 10
            assert len(titles(archive.at("2020"))) == 10
            reads[number] += 1

    readers = [FORK.Process(target=keep_reading, args=[number]) for number in range(9)]
    for reader in readers:
        reader.start()
    try:
        for count in range(1, commits + 1):
            while min(reads) < count and all(reader.is_alive() for reader in readers):
                time.sleep(0.005)
            times[count] = round(time.time() - 0.0005, 3)
            old, new = (
                [(EX[f"w{n}"], EX.tally, Literal(c), EX.g) for n in range(10)] for c in (count - 1, count)
            )
            history.commit(datetime.fromtimestamp(times[count], UTC), add=new, remove=old)
            oxigraph.update(as_update(lines, lines := lines_of(history)))
            done.value = count
    finally:
        done.value = commits
        for reader in readers:
            reader.join()
    assert [reader.exitcode for reader in readers] == [0] * 9
    assert min(reads) >= commits
