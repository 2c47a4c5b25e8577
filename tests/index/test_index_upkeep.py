"""An index under a clock that is set back, after a fork, and on a system that cannot remove an open file."""

import multiprocessing
import os
import threading
import time
from datetime import UTC, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest
from rdflib import Literal
from support.indexing import Held, assert_reads_as, library, lines_of, make_a_hole
from support.oracle import EX, titles

from rdflib_timetravel import Archive, SourceError
from rdflib_timetravel._index import database

pytestmark = pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")
HOUR = 3600


@pytest.fixture
def clock(monkeypatch):
    """Its `offset` moves the wall clock by that many seconds."""
    clock, real_ns, real = SimpleNamespace(offset=0), time.time_ns, time.time
    monkeypatch.setattr(time, "time_ns", lambda: real_ns() + clock.offset * 10**9)
    monkeypatch.setattr(time, "time", lambda: real() + clock.offset)
    return clock


@pytest.mark.parametrize("kind", ["indexed file", "indexed server", "live server"])
def test_a_new_view_sees_a_commit_after_the_clock_is_set_back(kind, oxigraph, tmp_path, clock):
    history = library(1)
    held = Held(lines_of(history), **({"folder": tmp_path} if "file" in kind else {"server": oxigraph}))
    index = "indexed" in kind and tmp_path / "index.db"
    archive = Archive(held.source, index=index)

    def present():
        return datetime.fromtimestamp(time.time(), UTC)

    assert titles(archive.at(present())) == ["old 0"]
    clock.offset = -HOUR
    held.become(lines_of(history.commit(present(), add=[(EX.w1, EX.title, Literal("new"), EX.g)])))
    assert titles(archive.at(present())) == ["new", "old 0"]


def test_a_catch_up_from_before_the_clock_was_set_back_does_not_serve_a_later_view(oxigraph, tmp_path, clock):
    history = library(1)
    held = Held(lines_of(history), server=oxigraph)
    Archive(held.source, index=tmp_path / "index.db").times()
    clock.offset = -HOUR
    present = datetime.fromtimestamp(time.time(), UTC)
    held.become(lines_of(history.commit(present, add=[(EX.w1, EX.title, Literal("new"), EX.g)])))
    view = Archive(held.source, index=tmp_path / "index.db").at(present)
    clock.offset = 1
    assert titles(view) == ["new", "old 0"]


def forked(work):
    """Start a child. The function that is returned gives what the work returned, or the error that it raised."""
    fork = multiprocessing.get_context("fork")
    results = fork.SimpleQueue()

    def run():
        try:
            results.put(work())
        except Exception as error:  # noqa: BLE001
            results.put(error)

    child = fork.Process(target=run, daemon=True)
    child.start()
    return results.get


@needs_fork
@pytest.mark.parametrize("is_reading", [False, True])
def test_a_forked_child_reads_a_whole_state_though_another_archive_was_open(is_reading, oxigraph, tmp_path):
    held = Held(lines_of(library(1100)), server=oxigraph)
    used, other = (Archive(held.source, index=tmp_path / "i.db", cache_size=0) for _ in range(2))
    assert len(used.at("2020")) == len(other.at("2020")) == 1100
    triples = iter(other.at("2020"))
    if is_reading:
        next(triples)
    fork = multiprocessing.get_context("fork")
    has_read, has_changed = fork.Event(), fork.Event()

    def read_before_and_after():
        view = used.at("2020")
        view.value(EX.w1, EX.title)
        has_read.set()
        has_changed.wait(60)
        return titles(view)

    result = forked(read_before_and_after)
    assert has_read.wait(60)
    del triples
    used.close()
    other.close()
    held.become(lines_of(library(1100, retitled=1100)))
    last = Archive(held.source, index=tmp_path / "i.db")
    last.refresh()
    last.close()
    has_changed.set()
    assert result() == sorted(f"old {n}" for n in range(1100))


@needs_fork
def test_a_child_that_was_forked_during_a_build_refuses_the_index(tmp_path):
    library(3).write(tmp_path / "h.nq")
    archive = Archive(tmp_path / "h.nq", index=tmp_path / "i.db")
    is_building, may_finish = threading.Event(), threading.Event()
    archive._provider.index.progress = lambda *_: (is_building.set(), may_finish.wait(60))
    builder = threading.Thread(target=archive.times)
    builder.start()
    assert is_building.wait(60)
    error = forked(archive.times)()
    may_finish.set()
    builder.join()
    assert isinstance(error, SourceError)
    assert "was forked while" in str(error)
    assert len(titles(archive.at("2020"))) == 3


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="this needs to know which files are open")
class TestWhereAnOpenFileCannotBeRemoved:
    """That is Windows' rule. Here it is imitated, so these tests do not show that the rest works there."""

    @pytest.fixture(autouse=True)
    def _as_on_windows(self, monkeypatch):
        unlink = Path.unlink

        def unlink_if_closed(path, missing_ok=False):
            if any(os.path.realpath(handle) == str(path) for handle in Path("/proc/self/fd").iterdir()):
                raise PermissionError(13, "The file is being used by another process")
            unlink(path, missing_ok)

        monkeypatch.setattr(Path, "unlink", unlink_if_closed)

    def test_an_index_is_rebuilt_under_a_read_that_goes_on_to_its_end(self, tmp_path):
        held = Held(lines_of(library(1100)), folder=tmp_path)
        first = Archive(held.source, index=tmp_path / "i.db", cache_size=0)
        reading = first.at("2020").objects(None, EX.title)
        found = [next(reading)]
        later = library(5, retitled=2)
        held.become(lines_of(later))
        assert_reads_as(Archive(held.source, index=tmp_path / "i.db"), later)
        assert len({*found, *reading}) == 1100
        assert_reads_as(first, later)

    def test_a_damaged_index_is_rebuilt_while_another_archive_has_it_open(self, tmp_path):
        history = library(500)
        history.write(tmp_path / "h.nq")
        builder = Archive(tmp_path / "h.nq", index=tmp_path / "i.db")
        builder.times()
        builder.close()
        make_a_hole(tmp_path / "i.db")
        archive, other = (Archive(tmp_path / "h.nq", index=tmp_path / "i.db") for _ in range(2))
        other._provider.prefixes()
        with pytest.raises(SourceError, match="was damaged"):
            titles(archive.at("2020"))
        assert_reads_as(archive, history)
        assert_reads_as(other, history)

    def test_an_index_is_removed_once_it_is_closed(self, tmp_path):
        library(3).write(tmp_path / "h.nq")
        archive = Archive(tmp_path / "h.nq", index=tmp_path / "i.db")
        archive.times()
        location = archive._provider.index.location
        with pytest.raises(SourceError, match="close whatever has it open"):
            database.remove_index(location)
        assert len(titles(archive.at("2020"))) == 3
        archive.close()
        assert database.remove_index(location)
        assert [path.name for path in tmp_path.iterdir()] == ["h.nq"]
