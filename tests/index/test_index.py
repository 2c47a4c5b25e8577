"""The index: opening it, keeping it fresh, and whose it is. The contract suite checks its answers."""

import logging
import os
import shutil
import sqlite3
import stat
import sys
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
import rdflib
from hypothesis import given
from hypothesis import strategies as st
from rdflib import XSD, Literal
from support import shell
from support.indexing import Held, as_update, everything_said, library, lines_of, with_warnings
from support.oracle import EX, retitled, titles
from support.provenance import G, changed_in_2021, retitle, snapshot, title
from support.proxy import Reply

from rdflib_timetravel import Archive, Dataset, Endpoint, Graph, HistoryWarning, SourceError, UsageError
from rdflib_timetravel._timelines import patterns
from rdflib_timetravel.testing import History

THEN = ["gone", "v1"]
CASES = sorted((Path(__file__).parents[1] / "cases").glob("*.nq"))


@pytest.fixture
def index(tmp_path):
    return tmp_path / "index" / "history.db"


@pytest.fixture
def file(tmp_path):
    retitled().write(tmp_path / "history.nq")
    return tmp_path / "history.nq"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RDFLIB_TIMETRAVEL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_every_way_of_opening(file, index, cache):
    plain = rdflib.Graph(store="TimeTravel")
    plain.open(f"data={file} at=2020 index=true")
    graphs = [
        plain,
        Archive(file, index=index).at("2020"),
        Graph(store="TimeTravel", data=file, at="2020", index=str(index)),
        Dataset(store="TimeTravel", default_union=True, data=file, at="2020", index=True),
        retitled().archive(index=True).at("2020"),
    ]
    assert not index.exists()
    assert [titles(graph) for graph in graphs] == [THEN] * len(graphs)
    assert index.exists()
    assert len(list(cache.glob("*.db"))) == 2


@pytest.mark.parametrize("bad", ["", 7, b"x"])
def test_a_bad_option(file, bad):
    with pytest.raises(UsageError, match="index must be a path"):
        Archive(file, index=bad)


def test_reading_live_imports_no_index(file):
    script = "import sys, rdflib_timetravel as t; len(t.Archive(sys.argv[1]).at()); print(list(sys.modules))"
    imported = shell.piped([sys.executable, "-c", script, file]).out
    assert "rdflib_timetravel._timelines" in imported
    assert "rdflib_timetravel._index" not in imported


@pytest.mark.parametrize("untracked", ["keep", "hide"])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_every_question_on_each_case(case, index, untracked):
    entities = sorted({s for s, _, _, g in rdflib.Dataset().parse(case).quads() if "/prov/" not in s})
    live = Archive(case, untracked=untracked, timezone="Europe/Rome")
    indexed = Archive(case, untracked=untracked, timezone="Europe/Rome", index=index)
    moments = [f"{year}-06" for year in range(2019, 2024)]
    assert everything_said(indexed, entities, moments) == everything_said(live, entities, moments)


EDITS = st.lists(
    st.tuples(
        st.sampled_from(
            ["commit", "commit", "backdate", "delete", "remove", "retract", "redate", "refresh", "reopen"]
        ),
        st.sampled_from([EX.a, EX.b, EX.c]),
        st.integers(0, 3),
        st.booleans(),
    ),
    max_size=10,
)


class Editor:
    """Changes the lines of a history as writers and repair tools do."""

    def __init__(self):
        self.lines = set((title("kept", EX.z) + snapshot(1, 2019, entity=EX.z)).splitlines())
        self.titles = {}
        self.year = 2020
        self.dated_names = set()

    def commit(self, entity, value, year):
        past = self.titles.setdefault(entity, [])
        old, number = past[-1] if past else None, len(past) + 1
        # A snapshot with the very name and time of one that was taken back is a repair, which needs a rebuild.
        if old == value or (entity, number, year) in self.dated_names:
            return
        self.dated_names.add((entity, number, year))
        update = retitle(old, value, entity) if past else None
        self.lines -= set(title(old, entity).splitlines())
        self.lines |= set(title(value, entity).splitlines() if value else ())
        self.lines |= set(
            snapshot(number, year, update, entity=entity, until=None if value else year).splitlines()
        )
        past.append(value)

    def remove(self, entity, number):
        self.lines -= {line for line in self.lines if line.startswith(f"<{entity}/prov/se/{number}>")}

    def retract(self, entity):
        """Take back the last commit, in the data too."""
        past = self.titles.get(entity)
        if past and any(line.startswith(f"<{entity}/prov/se/{len(past)}>") for line in self.lines):
            self.remove(entity, len(past))
            self.lines -= set(title(past.pop(), entity).splitlines())
            self.lines |= set(title(past[-1], entity).splitlines() if past and past[-1] else ())

    def redate(self, entity, number):
        dated = {
            line
            for line in self.lines
            if line.startswith(f"<{entity}/prov/se/{number}>") and "generated" in line
        }
        self.lines = self.lines - dated | {line.replace("T00:00:00", "T07:00:00") for line in dated}

    def apply(self, action, entity, choice):
        self.year += 1
        if action == "commit":
            self.commit(entity, f"v{choice}", min(self.year, 2025))
        elif action == "backdate":
            self.commit(entity, f"b{choice}", 2019)
        elif action == "delete":
            self.commit(entity, None, min(self.year, 2025))
        elif action == "remove":
            self.remove(entity, choice)
        elif action == "retract":
            self.retract(entity)
        elif action == "redate":
            self.redate(entity, choice)


@pytest.mark.parametrize("kind", ["file", "rdflib", "oxigraph"])
@given(edits=EDITS)
def test_it_follows_any_series_of_edits(kind, edits, oxigraph, tmp_path_factory):
    folder, editor = tmp_path_factory.mktemp("edits"), Editor()
    where = {"file": {"folder": folder}, "rdflib": {}, "oxigraph": {"server": oxigraph}}[kind]
    held = Held(editor.lines, **where)
    archive = Archive(held.source, index=folder / "index.db", cache_ttl=None)
    assert titles(archive.at("2020")) == ["kept"]
    entities, moments = [EX.a, EX.b, EX.c], ["2019-06", "2022-06", "2025-06"]
    for step, (action, entity, choice, looks) in enumerate(edits, 1):
        if action == "remove":
            # A change whose snapshot goes before the index has seen it is a change with no snapshot. The next
            # test shows that only a rebuild finds one.
            with_warnings(archive.times)
        editor.apply(action, entity, choice)
        held.become(editor.lines)
        if action == "reopen":
            archive = Archive(held.source, index=folder / "index.db", cache_ttl=None)
        if action == "refresh":
            archive.refresh()
        if (looks and choice == 0) or step == len(edits):
            live = Archive(held.source)
            assert everything_said(archive, entities, moments) == everything_said(live, entities, moments)
        elif looks:
            with_warnings(archive.times)  # This question makes it catch up.


def test_a_change_with_no_snapshot_needs_a_rebuild(oxigraph, index):
    held = Held(lines_of(library(1)), server=oxigraph)
    archive = Archive(held.source, index=index)
    assert titles(archive.at("2020")) == ["old 0"]
    held.become(held.lines | set(title("untracked", EX.b).splitlines()))
    archive.refresh()
    assert titles(archive.at("2020")) == ["old 0"]
    index.unlink()
    assert titles(Archive(held.source, index=index).at("2020")) == ["old 0", "untracked"]


def test_each_server_tells_what_has_changed(server, index):
    editor = Editor()
    editor.commit(EX.a, "v1", 2020)
    editor.commit(EX.b, "v1", 2020)
    held = Held(editor.lines, server=server)
    archive = Archive(held.source, index=index)
    assert titles(archive.at("2020")) == ["kept", "v1", "v1"]
    editor.retract(EX.b)
    editor.commit(EX.c, "backdated", 2020)  # The day has as many snapshots as before, at the same times.
    editor.commit(EX.a, "v2", 2021)
    held.become(editor.lines)
    archive.refresh()
    assert [titles(archive.at(year)) for year in ("2020", "2021")] == [
        ["backdated", "kept", "v1"],
        ["backdated", "kept", "v2"],
    ]


def test_the_past_needs_no_server_and_the_present_does(oxigraph, proxy_to, index):
    proxy = proxy_to(oxigraph.load(retitled()))
    assert titles(Archive(proxy.url, index=index).at("2020")) == THEN
    proxy.fault = lambda *_: Reply(404)
    archive = Archive(proxy.url, index=index, cache_ttl=None)
    assert titles(archive.at("2020")) == THEN
    assert [version.kind for version in archive.history(EX.a, None, "2023")] == ["creation", "modification"]
    for stale in (archive.at(), Archive(proxy.url, index=index, cache_ttl=0).at("2020")):
        with pytest.raises(SourceError, match="404"):
            titles(stale)


def test_a_new_view_sees_new_changes_and_reads_only_their_entities(oxigraph, proxy_to, index):
    history = library(1200)
    held = Held(lines_of(history), server=oxigraph)
    proxy = proxy_to(held.source)
    archive = Archive(proxy.url, index=index)
    old = archive.at()
    assert len(titles(old)) == 1200

    proxy.requests.clear()
    assert len(titles(archive.at())) == 1200
    assert len(proxy.requests) == 1

    held.become(lines_of(history.commit(datetime.now(UTC), add=[(EX.w7, EX.title, Literal("new"), EX.g)])))
    proxy.requests.clear()
    assert (len(titles(archive.at())), len(titles(old))) == (1201, 1200)
    asked = " ".join(request.query for request in proxy.requests)
    assert f"<{EX.w7}>" in asked
    assert asked.count(f"<{EX}w") == asked.count(f"<{EX.w7}")


def test_a_new_archive_needs_one_request_to_find_a_large_store_unchanged(oxigraph, proxy_to, index):
    held = Held(lines_of(library(1200)), server=oxigraph)
    proxy = proxy_to(held.source)
    assert len(Archive(proxy.url, index=index).times()) == 1
    proxy.requests.clear()
    assert len(Archive(proxy.url, index=index).times()) == 1
    assert len(proxy.requests) == 1
    held.become(lines_of(library(1200, retitled=1)))
    assert len(Archive(proxy.url, index=index).times()) == 2


def test_a_large_store_shows_a_swapped_snapshot_on_refresh(oxigraph, index):
    held = Held(lines_of(library(1200)), server=oxigraph)
    archive = Archive(held.source, index=index)
    assert "old 5" in titles(archive.at("2020"))
    held.become({line.replace(f"{EX}w5>", f"{EX}x>").replace(f"{EX}w5/", f"{EX}x/") for line in held.lines})
    archive.refresh()
    assert list(archive.at("2020").subjects(EX.title, Literal("old 5"))) == [EX.x]


def test_one_entity_now_is_read_live(oxigraph, proxy_to, index):
    proxy = proxy_to(oxigraph.load(retitled()))
    archive = Archive(proxy.url, index=index)
    archive.times()
    assert any(request.counts_snapshots for request in proxy.requests)
    proxy.requests.clear()
    assert archive.at().value(EX.a, EX.title) == Literal("v2")
    assert len(archive.history(EX.a)) == 2
    assert proxy.requests
    assert not any(request.counts_snapshots for request in proxy.requests)


def test_data_that_follows_its_provenance_is_picked_up(oxigraph, index):
    before = set((title("v1") + changed_in_2021(retitle("v1", "v2"))).splitlines())
    held = Held(before, server=oxigraph)
    archive = Archive(held.source, index=index)
    with pytest.warns(HistoryWarning):
        titles(archive.at())
    held.become(before - {title("v1").strip()} | {title("v2").strip()})
    assert [titles(archive.at(when)) for when in (None, "2020")] == [["v2"], ["v1"]]


def test_a_changed_entity_brings_its_blank_nodes(oxigraph, index):
    url = oxigraph.load(
        title("v1") + snapshot(1, 2020) + f'<{EX.a}> <{EX.by}> _:x {G} .\n_:x <{EX.name}> "A" {G} .\n'
    )
    archive = Archive(url, index=index)
    assert list(archive.at().objects(None, EX.name)) == [Literal("A")]
    oxigraph.update(f'WITH {G} DELETE {{ ?x ?p "A" }} INSERT {{ ?x ?p "B" }} WHERE {{ ?x ?p "A" }}')
    oxigraph.update(
        as_update(set(), set((title("v2") + snapshot(2, 2021, retitle(None, "v2"))).splitlines()))
    )
    assert list(archive.at().objects(None, EX.name)) == [Literal("B")]


def test_an_emptied_source_is_an_error(oxigraph, index):
    held = Held(lines_of(retitled()), server=oxigraph)
    archive = Archive(held.source, index=index)
    assert titles(archive.at("2020")) == THEN
    held.become({line for line in held.lines if "/prov/" not in line})
    with pytest.raises(SourceError, match="holds no OCDM provenance"):
        archive.refresh()
    with pytest.raises(SourceError, match="holds no OCDM provenance"):
        titles(archive.at("2020"))


def test_data_on_a_server_and_provenance_in_a_file(oxigraph, tmp_path, index):
    retitled().write(tmp_path / "data.nq", tmp_path / "provenance.nq")
    archive = Archive(
        oxigraph.load((tmp_path / "data.nq").read_text()), tmp_path / "provenance.nq", index=index
    )
    assert [titles(archive.at(when)) for when in ("2020", None)] == [THEN, ["v2"]]
    assert list(archive.check()) == []


def test_files_are_read_again_only_if_they_have_changed(file, index):
    assert titles(Archive(file, index=index).at("2020")) == THEN
    before = file.stat()
    with file.open("r+") as content:  # The same size and time: only reading it would show the change.
        content.write("!")
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert titles(Archive(file, index=index).at("2020")) == THEN
    library(2).write(file)
    assert titles(Archive(file, index=index, cache_ttl=None).at("2020")) == ["old 0", "old 1"]


def test_warnings_about_files_come_at_each_opening(file, tmp_path_factory):
    (file.parent / "empty.ttl").touch()
    index = tmp_path_factory.mktemp("elsewhere") / "index.db"
    for _ in range(2):
        with pytest.warns(HistoryWarning, match="empty.ttl"):
            assert titles(Archive(file.parent, index=index).at("2020")) == THEN


def test_a_pattern_larger_than_a_page_comes_whole(tmp_path, index):
    twice = [(EX[f"s{n}"], EX.p, Literal(n), graph) for n in range(700) for graph in (EX.g, EX.h, EX.i)]
    history = (
        History().commit("2020", add=twice).commit("2021", remove=twice[::2]).commit("2022", add=twice[::4])
    )
    history.write(tmp_path / "h.nq")
    archive = Archive(tmp_path / "h.nq", index=index, cache_size=10)
    for when in history.times:
        for pattern in [(None, None, None), (None, EX.p, None)]:
            assert sorted(archive.at(when).triples(pattern)) == sorted(history.expected(when))


def test_odd_text_is_kept(index):
    odd = [Literal("a\0b"), Literal("\ud800"), Literal(f"{EX.a}\0"), Literal("07", datatype=XSD.integer)]
    data, provenance = History().commit("2020", add=[(EX.a, EX.p, EX.b)], description=f"\0 {EX.a}").ocdm()
    for value in odd:
        data.add((EX.a, EX.title, value))
    archive = Archive(data, provenance, index=index)
    assert archive.history(EX.a) == Archive(data, provenance).history(EX.a)
    assert [list(archive.at("2020").subjects(None, value)) for value in odd] == [[EX.a]] * len(odd)


def sqlite_file(path, mode):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(
            f"PRAGMA journal_mode = {mode}; CREATE TABLE terms (x); INSERT INTO terms VALUES (1);"
        )


def unfinished_sqlite_file(path):
    """A database whose last transaction is still in its log. SQLite would move it on closing."""
    with closing(sqlite3.connect(path.with_name("original"))) as connection:
        connection.executescript("PRAGMA journal_mode = WAL; CREATE TABLE t (x); INSERT INTO t VALUES (1);")
        for ending in ("", "-wal"):
            shutil.copy(path.with_name("original" + ending), path.with_name(path.name + ending))


FOREIGN = {
    "text": lambda path: path.write_text("my thesis"),
    "long text": lambda path: path.write_text("my thesis " * 1000),
    "SQLite": lambda path: sqlite_file(path, "DELETE"),
    "SQLite with a log": lambda path: sqlite_file(path, "WAL"),
    "SQLite with an unfinished log": unfinished_sqlite_file,
    "a folder": lambda path: path.mkdir(),
}


@pytest.mark.parametrize("kind", FOREIGN)
def test_a_file_that_is_not_ours_is_left_byte_for_byte(file, index, kind):
    index.parent.mkdir()
    FOREIGN[kind](index)

    def folder():
        return {path.name: path.is_file() and path.read_bytes() for path in index.parent.iterdir()}

    before, archive = folder(), Archive(file, index=index)
    for ask in (lambda: titles(archive.at("2020")), archive.refresh):
        with pytest.raises(UsageError, match=f"{index} is not an index"):
            ask()
    assert folder() == before


def test_an_index_of_another_source_or_other_options_is_not_used(
    file, tmp_path, index, oxigraph, union, caplog
):
    local = tmp_path / "local.nq"
    local.write_text(title("new") + title("untracked", EX.b) + snapshot(1, '"2020-01-01T00:30:00"'))
    first = Archive(file, index=index, cache_size=0)
    for source, options, expected in [
        (file, {}, THEN),
        (local, {}, ["untracked"]),
        (local, {"timezone": "Europe/Rome"}, ["new", "untracked"]),
        (local, {"timezone": "+01:00", "untracked": "hide"}, ["new"]),
        (oxigraph.load(library(1)), {}, ["old 0"]),
        (union.load(library(2)), {}, ["old 0", "old 1"]),
        (retitled().ocdm(), {}, THEN),
        (library(1).ocdm(), {}, ["old 0"]),
    ]:
        sources = list(source) if isinstance(source, tuple) else source
        assert titles(Archive(sources, index=index, cache_ttl=None, **options).at("2020Z")) == expected
        assert titles(first.at("2020")) == THEN
    assert "made for other sources or options" in caplog.text


def test_an_outdated_or_deleted_index_is_rebuilt(file, index):
    archive = Archive(file, index=index)
    assert titles(archive.at("2020")) == THEN
    with closing(sqlite3.connect(index)) as connection:
        connection.executescript("PRAGMA user_version = 0; DROP TABLE quads;")
    assert titles(Archive(file, index=index).at("2020")) == THEN
    shutil.rmtree(index.parent)
    assert titles(archive.at()) == ["v2"]


def test_no_credential_is_stored_and_only_the_owner_can_read(oxigraph, proxy_to, cache):
    url = proxy_to(oxigraph.load(retitled())).url
    sources = [
        Endpoint(url, auth=("ada-lovelace", "s3cret"), headers={"X-Token": "s3cret"}),
        url.replace("//", "//grace-hopper:s3cret@"),
        url + "?key=s3cret",
    ]
    archives = [Archive(source, index=True) for source in sources]
    assert [titles(archive.at("2020")) for archive in archives] == [THEN] * 3
    assert len(list(cache.glob("*.db"))) == 3
    for path in [cache, *cache.iterdir()]:
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0
    del archives
    for path in cache.iterdir():
        for secret in (b"s3cret", b"lovelace", b"hopper"):
            assert secret not in path.name.encode() + path.read_bytes()


def test_a_slow_live_search_says_once_what_would_help(file, monkeypatch, caplog):
    monkeypatch.setattr(patterns, "_SLOW_SECONDS", 0)
    past = Archive(file).at("2020")
    with caplog.at_level(logging.WARNING):
        assert (len(titles(past)), len(list(past.subjects(EX.cites)))) == (2, 1)
    assert caplog.text.count("index=True") == 1
