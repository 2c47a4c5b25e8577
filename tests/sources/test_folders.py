"""An open archive of a folder follows the recorders that write anywhere in it."""

import os

import pytest
from rdflib import Literal
from support.oracle import EX, retitled, titles

from rdflib_timetravel import Archive, Recorder
from rdflib_timetravel._sources import files


def retitle(path, text):
    with Recorder(path).edit() as graph:
        graph.set((EX.new, EX.title, Literal(text)))


def age(root):
    """Make every folder look as if it had not changed for years."""
    for folder, _, _ in os.walk(root):
        os.utime(folder, (0, 0))


@pytest.fixture(params=[0, 20], ids=["small", "large"])
def folder(request, tmp_path):
    folder = tmp_path / "history"
    (folder / "deep" / "below").mkdir(parents=True)
    (tmp_path / "elsewhere").mkdir()
    (folder / "linked").symlink_to(tmp_path / "elsewhere")
    retitled().write(folder / "old.nq")
    for number in range(request.param):
        (folder / f"{number}.nt").write_text(f'<{EX.other}> <{EX.p}> "{number}" .\n')
    return folder


@pytest.mark.parametrize(
    "place", ["history/data.nq", "history/deep/below/data.nq", "elsewhere/data.nq", "data.nq"]
)
def test_a_new_view_sees_a_new_commit(place, folder, tmp_path):
    path = tmp_path / place
    if path.parent == tmp_path:
        path.write_text(f'<{EX.other}> <{EX.p}> "not recorded yet" .\n')
        (folder / "link.nq").symlink_to(path)
    archive = Archive(folder)
    expected = ["v2"]
    for text in ("first", "second"):
        age(tmp_path)
        assert titles(archive.at()) == titles(archive.at()) == expected
        retitle(path, text)
        expected = [text, "v2"]
        assert titles(archive.at()) == expected


def test_files_that_no_recorder_writes_to_are_read_once(folder):
    archive = Archive(folder)
    (folder / "old.nq").unlink()
    assert titles(archive.at("2020")) == ["gone", "v1"]


@pytest.mark.parametrize("folder", [20], indirect=True)
def test_a_new_view_does_not_look_at_every_file_of_a_quiet_folder(folder, tmp_path, monkeypatch):
    archive = Archive(folder)
    age(tmp_path)
    assert titles(archive.at()) == ["v2"]
    monkeypatch.delattr(files, "stamps_of")
    assert titles(archive.at()) == ["v2"]
