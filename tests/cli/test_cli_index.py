"""The command line's indexes: asked for, kept unasked, described and removed."""

import os

import pytest
from rdflib import Literal
from support import shell
from support.command import command
from support.oracle import EX, retitled
from support.shell import COMMAND, PLANETS

from rdflib_timetravel.testing import History

SHOW = ["show", "--at=2020", "--format=nt", EX.a]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RDFLIB_TIMETRAVEL_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def write_large(path, title):
    """A history that is large in bytes, and still quick to read."""
    history = History().commit("2020", add=[(EX.a, EX.title, Literal(title))])
    path.write_text(history.nquads() + f"# {'padding ' * 100}\n" * 5000)
    return f'<{EX.a}> <{EX.title}> "{title}" .\n'


def test_a_large_file_gets_an_index_unasked_and_a_small_one_does_not(cache, tmp_path):
    large = tmp_path / "large.nq"
    expected = write_large(large, "first")
    assert command("show", "-d", PLANETS).status == 0
    assert command(*SHOW, "-d", large, "--no-index") == (0, expected, "")
    assert not cache.exists()
    assert command(*SHOW, "-d", large) == (0, expected, "")
    (index,) = cache.glob("*.db")
    built = index.stat().st_mtime_ns
    assert command(*SHOW, "-d", large) == (0, expected, "")
    assert index.stat().st_mtime_ns == built
    changed = write_large(large, "the second")
    assert command(*SHOW, "-d", large) == (0, changed, "")


def test_a_cache_that_cannot_be_written_costs_only_a_note(cache, tmp_path):
    expected = write_large(tmp_path / "large.nq", "first")
    cache.write_text("A file stands where the folder should be.")
    ran = command(*SHOW, "-d", tmp_path / "large.nq")
    assert (ran.status, ran.out) == (0, expected)
    assert ran.err.endswith("; reading without an index\n")
    assert command(*SHOW, "-d", tmp_path / "large.nq", "--index", cache / "asked.db").status == 1


def test_a_fault_in_the_files_is_not_taken_for_one_in_the_index(cache, tmp_path):
    large = tmp_path / "large.nq"
    write_large(large, "first")
    large.write_text(large.read_text() + "<cut off")
    assert command(*SHOW, "-d", large) == command(*SHOW, "-d", large, "--no-index")


def test_a_pipe_is_read_without_an_index(cache):
    assert command("index", "-d", PLANETS).status == 0
    reader, writer = os.pipe()
    os.write(writer, retitled().nquads().encode())
    os.close(writer)
    ran = command(*SHOW, "-d", f"/dev/fd/{reader}")
    os.close(reader)
    assert '"v1"' in ran.out


@pytest.mark.parametrize(
    "arguments",
    [["log", "-p"], ["log", "--commits"], ["diff", "--from=2006"], ["blame", ":pluto"], ["show"], ["check"]],
    ids=" ".join,
)
def test_an_index_changes_no_answer(tmp_path, arguments):
    indexed = command(*arguments, "-d", PLANETS, "--index", tmp_path / "planets.db", terminal=True)
    assert indexed == command(*arguments, "-d", PLANETS, "--no-index", terminal=True)
    assert (tmp_path / "planets.db").exists()


def test_an_endpoint_s_index_is_found_again_and_spares_the_server(cache, oxigraph, proxy_to):
    proxy = proxy_to(oxigraph.load(retitled()))
    live = command(*SHOW, "-d", proxy.url)
    assert not cache.exists()
    assert "Entities: 2\n" in command("index", "-d", proxy.url).out
    asked = len(proxy.requests)
    indexed = command(*SHOW, "-d", proxy.url)
    assert indexed.out == live.out
    assert indexed.err.startswith("note: answering from this endpoint's index")
    assert len(proxy.requests) == asked
    assert command(*SHOW, "-d", proxy.url, "--no-index") == live
    assert len(proxy.requests) > asked


def test_an_index_is_built_described_rebuilt_and_removed(cache):
    source = ["index", "-d", PLANETS]
    assert "there is no index at" in command(*source, "--describe").err
    built = command(*source).out
    assert f"Source:   {PLANETS}\n" in built
    assert "Entities: 4\n" in built
    assert command(*source, "--describe").out == command("index", "--all").out == built
    (path,) = cache.glob("*.db")
    with path.open("rb") as old:
        assert "Entities: 4\n" in command(*source, "--rebuild").out
        assert os.fstat(old.fileno()).st_ino != path.stat().st_ino
    assert command(*source, "--remove").err == f"note: removed {path}\n"
    assert list(cache.iterdir()) == []


def test_only_our_own_files_are_removed(cache):
    command("index", "-d", PLANETS)
    other = cache / "other.db"
    other.write_text("Someone else's.")
    assert "is not an index" in command("index", "--all", "--remove").err
    for arguments in (["--remove"], ["--describe"], ["--rebuild", "-d", PLANETS]):
        assert command("index", "--index", other, *arguments).status == 1
    assert list(cache.iterdir()) == [other]
    assert other.read_text() == "Someone else's."


@pytest.mark.parametrize(
    "arguments",
    [
        ["show", "--index=a.db", "--no-index"],
        ["index", "--remove", "--rebuild"],
        ["index", "--all", "--rebuild"],
    ],
    ids=" ".join,
)
def test_options_that_contradict_are_refused(arguments):
    assert command(*arguments, "-d", PLANETS).status == 2


def test_a_build_shows_progress_and_show_imports_little(tmp_path):
    arguments = ["show", "-d", PLANETS, "--index", tmp_path / "planets.db", ":pluto"]
    assert "━" in shell.on_terminal([*COMMAND, *arguments], stream="stderr").err
    imported = shell.piped([*COMMAND, *arguments], PYTHONPROFILEIMPORTTIME="1").err
    assert "rdflib_timetravel._index.index_provider" in imported
    for slow in ("rdflib.plugins.sparql.parser", "rich.console", "rdflib_timetravel._convert"):
        assert slow not in imported
