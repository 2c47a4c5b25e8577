"""git's settings, and unusual clones. Each is either followed as git follows it, or changes nothing."""

import hashlib

import pytest
import rdflib
from rdflib import Literal, URIRef
from support.git import Repository

from rdflib_timetravel import Archive, Git, HistoryWarning, SourceError, convert, from_git

S, P = URIRef("urn:s"), URIRef("urn:p")


def version(text):
    return {"o.ttl": f'<urn:s> <urn:p> "{text}" .\n'}


def text_at(archive, when):
    value = archive.at(when).value(S, P)
    return value and str(value)


def xml(encoding):
    return (
        f'<?xml version="1.0" encoding="{encoding}"?>\n<rdf:RDF xmlns:rdf="{rdflib.RDF}" xmlns:u="urn:">'
        '<rdf:Description rdf:about="urn:s"><u:p>cafÃ©</u:p></rdf:Description></rdf:RDF>\n'
    ).encode(encoding)


@pytest.fixture
def repository(tmp_path):
    return Repository(tmp_path / "repository")


@pytest.fixture
def two_roots(repository):
    old = repository.commit(2020, version("old"))
    repository.git("switch", "--orphan", "new")
    return old, repository.commit(2021, version("new"))


def test_an_open_index_follows_replace_refs_and_the_settings_that_turn_them_off(
    repository, two_roots, monkeypatch
):
    archive = Archive(Git(repository.path))
    assert text_at(archive, "2020-06") is None
    repository.git("replace", "--graft", "new", "main")
    assert text_at(archive, "2020-06") == "old"
    repository.git("config", "core.useReplaceRefs", "false")
    assert text_at(archive, "2020-06") is None
    repository.git("config", "core.useReplaceRefs", "true")
    assert text_at(archive, "2020-06") == "old"
    monkeypatch.setenv("GIT_NO_REPLACE_OBJECTS", "1")
    assert text_at(archive, "2020-06") is None


def test_the_index_follows_the_file_of_grafts(repository, two_roots):
    old, new = two_roots
    assert text_at(Archive(Git(repository.path)), "2020-06") is None
    repository.write({".git/info/grafts": f"{new} {old}\n"})
    assert text_at(Archive(Git(repository.path)), "2020-06") == "old"


def test_replaced_content_is_followed_and_an_earlier_view_is_refused(repository, two_roots):
    archive = Archive(Git(repository.path))
    view = archive.at("HEAD")
    repository.git("replace", "new:o.ttl", "main:o.ttl")
    assert text_at(archive, "HEAD") == "old"
    with pytest.raises(SourceError, match="rewritten"):
        view.value(S, P)


def test_a_partial_clone_gives_what_it_has_until_its_remote_is_back(repository, tmp_path):
    for year in (2019, 2020, 2021):
        repository.commit(year, version(year))
    repository.git("config", "uploadpack.allowFilter", "true")
    repository.git("clone", "--filter=blob:none", repository.path.as_uri(), tmp_path / "clone")
    repository.path.rename(tmp_path / "away")
    archive = Archive(Git(tmp_path / "clone"))
    assert text_at(archive, "HEAD") == "2021"
    with pytest.warns(HistoryWarning, match="not in this partial clone"):
        assert text_at(archive, "HEAD~1") is None
    (tmp_path / "away").rename(repository.path)
    archive = Archive(Git(tmp_path / "clone"))
    assert [text_at(archive, when) for when in ("HEAD~2", "HEAD~1")] == ["2019", "2020"]


@pytest.mark.parametrize(
    ("encoding", "is_recoded"), [("ISO-8859-1", True), ("UTF-16", True), ("ISO-8859-1", False)]
)
def test_text_is_what_the_checked_out_file_says(repository, tmp_path, encoding, is_recoded):
    """The text's Latin-1 bytes are valid UTF-8 too, so only the commit's own attributes can tell."""
    attributes = f"*.rdf working-tree-encoding={encoding}\n" if is_recoded else ""
    repository.commit(2020, {"src/.gitattributes": attributes, "src/o.rdf": xml(encoding)})
    assert rdflib.Graph().parse(repository.path / "src/o.rdf").value(S, P) == Literal("cafÃ©")
    repository.commit(2021, {"src/.gitattributes": None, "src/o.rdf": None})
    repository.git("clone", "--bare", ".", tmp_path / "bare")
    assert text_at(Archive(Git(tmp_path / "bare")), "HEAD~1") == "cafÃ©"
    convert(from_git(repository.path), tmp_path / "out.nq")
    assert text_at(Archive(tmp_path / "out.nq"), "2020") == "cafÃ©"


def test_commits_at_the_epoch_and_in_impossible_zones(repository):
    repository.commit(1970, version("old"), GIT_COMMITTER_DATE="@0 -0500")
    repository.commit(2020, version("new"), GIT_COMMITTER_DATE="@1600000000 +9900")
    repository.commit(2021, version("newer"), GIT_COMMITTER_DATE="@1700000000 -0330")
    times = [commit.time.timestamp() for commit in Archive(Git(repository.path)).commits()]
    assert times == [0, 1_600_000_000, 1_700_000_000]
    assert list(from_git(repository.path))[-1].when.isoformat() == "2023-11-14T18:43:20-03:30"


def test_a_bare_repository_must_be_named_as_git_demands(repository, tmp_path, monkeypatch):
    repository.commit(2020, version("new"))
    repository.git("clone", "--bare", ".", tmp_path / "bare")
    (tmp_path / "config").write_text("[safe]\nbareRepository = explicit\n")
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "config"))
    if repository.git("version").split()[2].split(".")[:2] >= ["2", "38"]:
        with pytest.raises(SourceError, match="set GIT_DIR"):
            Archive(Git(tmp_path / "bare"))
    monkeypatch.setenv("GIT_DIR", str(tmp_path / "bare"))
    assert text_at(Archive(Git(tmp_path / "bare")), "HEAD") == "new"


@pytest.mark.parametrize("is_absolute", [False, True])
def test_git_lfs_can_keep_its_files_elsewhere(repository, tmp_path, is_absolute):
    content = version("large")["o.ttl"]
    digest = hashlib.sha256(content.encode()).hexdigest()
    pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{digest}\nsize {len(content)}\n"
    repository.commit(2020, {"o.ttl": pointer})
    storage = tmp_path / "store" if is_absolute else "store"
    repository.git("config", "lfs.storage", storage)
    repository.write(
        {repository.path / ".git" / storage / "objects" / digest[:2] / digest[2:4] / digest: content}
    )
    assert text_at(Archive(Git(repository.path)), "HEAD") == "large"


def test_settings_for_what_git_prints_change_nothing(repository, tmp_path, monkeypatch):
    def files(prefix, last):
        lines = "".join(f'<urn:{{name}}> <urn:p> "line {n}" .\n' for n in range(20))
        return {f"{prefix}{name}.ttl": lines.format(name=name) + last for name in "ab"}

    def story():
        archive = Archive(Git(repository.path, "né-a.ttl"), index=False)
        commits = [
            (each.id, each.time, each.description, each.tags, each.delta) for each in archive.commits()
        ]
        return commits, archive.diff("HEAD", "WORKTREE"), len(list(from_git(repository.path)))

    repository.commit(2020, files("old-", ""), "Début")
    repository.git("tag", "v1")
    repository.git("notes", "add", "--message", "A note")
    repository.commit(2021, dict.fromkeys(files("old-", "")) | files("né-", "<urn:x> <urn:p> 1 .\n"))
    repository.write(files("né-", ""))
    expected = story()
    assert len(expected[0]) == 2
    assert len(expected[1].removed) == 1

    (tmp_path / "config").write_text(
        "[diff]\nrenameLimit=1\nrenames=false\nrelative=true\norderFile=/absent\nignoreSubmodules=all\n"
        "[log]\ndate=relative\nshowSignature=true\nshowRoot=false\nfollow=true\nabbrevCommit=true\n"
        "[status]\nbranch=true\nshowStash=true\nshowUntrackedFiles=no\n[color]\nui=always\n"
        "[core]\nabbrev=4\nquotePath=true\nsplitIndex=true\nsafecrlf=true\nautocrlf=true\nfsmonitor=/absent\n"
        "[i18n]\nlogOutputEncoding=ISO-8859-1\n[format]\npretty=oneline\n[commit]\ngpgSign=true\n"
    )
    monkeypatch.setenv("GIT_CONFIG_GLOBAL", str(tmp_path / "config"))
    for name in ("GIT_GLOB_PATHSPECS", "GIT_ICASE_PATHSPECS", "GIT_TRACE", "GIT_PRINT_SHA1_ELLIPSIS"):
        monkeypatch.setenv(name, "1")
    # A hook of another repository has these.
    for name in ("GIT_DIR", "GIT_INDEX_FILE", "GIT_OBJECT_DIRECTORY", "GIT_WORK_TREE"):
        monkeypatch.setenv(name, str(tmp_path / name))
    before = sorted((repository.path / ".git").rglob("*"))
    assert story() == expected
    assert sorted((repository.path / ".git").rglob("*")) == before
