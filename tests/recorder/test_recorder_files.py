"""Recording in files that other programs, other users and a full disk get at."""

import codecs
import os
import resource
import signal
import tempfile
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rdflib import Literal
from support.oracle import EX
from support.recording import FILES, PREFIXES, PROCESSES, places
from support.spelled import DEFAULT, A, B, C, P, Quad, iri

from rdflib_timetravel import Archive, ConflictError, Recorder, SourceError
from rdflib_timetravel._recorder.targets import file_target

NOBODY, OTHER = 65534, 65533
FOREIGN = Quad(B, P, '"foreign"', DEFAULT)
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="it needs several users")


def put(recorder, value):
    with recorder.edit() as graph:
        graph.set((EX.a, EX.p, Literal(value)))


def in_a_process(work):
    worker = PROCESSES.Process(target=work)
    worker.start()
    worker.join()
    assert worker.exitcode == 0


def append_before(monkeypatch, call, path, lines):
    """Have another program append one of the lines before each use of one of `os`'s functions."""
    real = getattr(os, call)

    def append_and_call(*arguments, **keywords):
        if lines:
            with path.open("a") as other:
                other.write(lines.pop())
        return real(*arguments, **keywords)

    monkeypatch.setattr(os, call, append_and_call)


@places(*FILES)
@pytest.mark.parametrize("call", ["chmod", "fsync", "replace"])
def test_a_line_that_another_program_appends_during_a_commit_survives(place, monkeypatch, call):
    recorder = place.recorder()
    put(recorder, "old")
    append_before(monkeypatch, call, place.paths[0], [f'{B} {P} "foreign" .\n'])
    put(recorder, "new")
    assert place.data() == {Quad(A, P, '"new"', DEFAULT), FOREIGN}
    recorder.update("CLEAR ALL")
    assert place.data() == set()
    assert list(place.archive().check()) == []


@places("file")
def test_a_commit_gives_way_to_a_program_that_keeps_writing(place, monkeypatch):
    put(place.recorder(), "old")
    lines = [f'{B} {P} "{number}" .\n' for number in range(100)]
    append_before(monkeypatch, "fsync", place.paths[0], lines)
    with pytest.raises(ConflictError, match="another program keeps changing.*nothing was written"):
        put(place.recorder(), "new")
    assert {quad.object for quad in place.data()} == {'"old"', *[f'"{n}"' for n in range(len(lines), 100)]}
    assert place.leftovers() == set()


@places("two files")
@pytest.mark.parametrize("lost", [0, 1], ids=["data", "provenance"])
def test_a_history_does_not_start_again_when_one_of_its_files_is_gone(place, tmp_path, lost):
    earlier = place.recorder()
    put(earlier, 1)
    away = place.paths[lost].rename(tmp_path / "away")
    for recorder in (earlier, place.recorder()):
        with pytest.raises(SourceError, match=f"{place.paths[lost].name} is missing.*nothing was written"):
            put(recorder, 2)
    away.rename(place.paths[lost])
    put(earlier, 2)
    assert len(place.archive().commits()) == 2


@places("file")
def test_a_file_that_vanishes_is_refused_by_the_recorder_that_read_it(place):
    recorder = place.recorder()
    put(recorder, 1)
    place.paths[0].unlink()
    with pytest.raises(SourceError, match="moved or deleted.*nothing was written"):
        put(recorder, 2)
    put(place.recorder(), 2)


@places("two files")
def test_a_first_commit_that_failed_does_not_count_as_a_lost_history(place, monkeypatch):
    place.load(f"{B} {P} {C} .\n")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", lambda _: os.close(-1))
        with pytest.raises(SourceError, match="nothing was written"):
            put(place.recorder(), 1)
    put(place.recorder(), 1)
    assert len(place.archive().commits()) == 1


@places(*FILES)
def test_a_read_only_file_is_left_alone(place):
    put(place.recorder(), 1)
    before = place.everything()
    place.paths[-1].chmod(0o444)
    with pytest.raises(SourceError, match="read-only; nothing was written"):
        put(place.recorder(), 2)
    assert place.everything() == before


@pytest.fixture
def shared_file():
    """A file of one user's, in a folder that anyone may write to. pytest's own folders are closed to others."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.nq")
        put(Recorder(path), 1)
        for each in [path.parent, *path.parent.iterdir()]:
            each.chmod(0o777)
        os.chown(path, OTHER, OTHER)
        yield path


def become_nobody(groups):
    os.setgroups(groups)
    os.setegid(NOBODY)
    os.seteuid(NOBODY)


@as_root
def test_a_commit_keeps_the_owner_the_group_and_the_mode(shared_file):
    shared_file.chmod(0o640)
    put(Recorder(shared_file), 2)
    found = shared_file.stat()
    assert (found.st_uid, found.st_gid, found.st_mode & 0o777) == (OTHER, OTHER, 0o640)


@as_root
def test_a_group_can_share_a_file_and_others_cannot_write_to_it(shared_file):
    shared_file.chmod(0o664)

    def outsider():
        become_nobody([])
        with pytest.raises(SourceError, match="read-only"):
            put(Recorder(shared_file), 2)

    def member():
        become_nobody([OTHER])
        put(Recorder(shared_file), 3)

    in_a_process(outsider)
    in_a_process(member)
    assert (shared_file.stat().st_gid, shared_file.stat().st_mode & 0o777) == (OTHER, 0o664)
    assert [int(version.graph.value(EX.a, EX.p)) for version in Archive(shared_file).history(EX.a)] == [1, 3]


@places("file")
def test_a_full_disk_under_a_large_commit_is_named(place, tmp_path):
    (tmp_path / "copy.nt").write_text("".join(f'{iri(n)} {P} "{n}" .\n' for n in range(1500)))

    def work():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))
        with pytest.raises(SourceError, match="File too large; nothing was written") as raised:
            place.recorder().replace(tmp_path / "copy.nt")
        assert raised.value.written is False

    in_a_process(work)
    assert place.everything() == set()


@places(*FILES)
def test_a_recorder_reads_a_file_again_only_after_another_has_written(place, monkeypatch):
    put(place.recorder(), 0)
    reads = []
    real = file_target.FileReader
    monkeypatch.setattr(file_target, "FileReader", lambda paths: reads.append(paths) or real(paths))
    recorder = place.recorder()
    for number in (1, 2, 3):
        put(recorder, number)
    assert len(reads) == len(place.paths)
    place.recorder().update(PREFIXES + "INSERT DATA { :a :p 4 }")
    put(recorder, 5)
    assert len(place.data()) == 1


LINES = st.builds(
    lambda subject, number, end: (subject, number, f'{subject} {P}  "{number}é" .{end}'),
    st.sampled_from([A, B, A.replace("/a", "/\\u0061")]),
    st.integers(0, 5),
    st.sampled_from(["\n", "\r\n", "\r", " # Why.\n"]),
)


@given(
    lines=st.lists(LINES, max_size=8),
    has_mark=st.booleans(),
    commits=st.lists(st.tuples(st.booleans(), st.sampled_from([A, B]), st.integers(0, 5)), max_size=8),
)
def test_a_series_of_commits_changes_only_its_own_lines(tmp_path_factory, lines, has_mark, commits):
    folder = tmp_path_factory.mktemp("lines")
    start = codecs.BOM_UTF8 * has_mark + b"# The data.\n"
    (folder / "data.nq").write_bytes(start + "".join(text for _, _, text in lines).encode())
    lines = [(subject.replace("\\u0061", "a"), number, text) for subject, number, text in lines]
    recorder = Recorder(folder / "data.nq", folder / "provenance.nq")
    for inserts, subject, number in commits:
        triple = f'{subject} {P} "{number}é" .'
        recorder.update(f"{'INSERT' if inserts else 'DELETE'} DATA {{ {triple} }}")
        others = [line for line in lines if line[:2] != (subject, number)]
        if not inserts:
            lines = others
        elif lines == others:
            lines.append((subject, number, triple + "\n"))
        assert (folder / "data.nq").read_bytes() == start + "".join(text for _, _, text in lines).encode()


@places(*FILES, "dataset", "oxigraph")
def test_a_store_that_a_recorder_has_only_opened_has_no_commits(place):
    place.recorder()
    assert list(place.archive().commits()) == []
