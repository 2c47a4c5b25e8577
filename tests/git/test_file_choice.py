"""Which files are read: globs, exclusions, and what a rename means. Each file states a name of its own."""

import pytest
from support.git import Repository

from rdflib_timetravel import Archive, Git, SourceError, UsageError, convert, from_git

NAMES = ["a.ttl", "a[1].ttl", "src/b.ttl", "src/c.nt", "src/deep/d.ttl", "src/e.txt", "src/.old/f.ttl"]


def stating(name, lines=range(12)):
    return "".join(f'<urn:{name}> <urn:p> "{name} {line}" .\n' for line in lines)


def stated(archive, when="HEAD"):
    return sorted({subject.removeprefix("urn:") for subject in archive.at(when).subjects()})


@pytest.fixture
def repository(tmp_path):
    return Repository(tmp_path / "repository")


@pytest.fixture(scope="module")
def tree(tmp_path_factory):
    repository = Repository(tmp_path_factory.mktemp("tree") / "repository")
    repository.commit(2020, {name: stating(number) for number, name in enumerate(NAMES)})
    return repository


@pytest.mark.parametrize(
    ("paths", "exclude", "expected"),
    [
        (["src/*.ttl"], [], ["src/b.ttl", "src/deep/d.ttl"]),
        (["src/*"], [], ["src/b.ttl", "src/c.nt", "src/deep/d.ttl"]),
        (["**/?.ttl"], [], ["a.ttl", "src/b.ttl", "src/deep/d.ttl"]),
        (["s?c/dee[op]"], [], ["src/deep/d.ttl"]),
        (["*.txt"], [], ["src/e.txt"]),
        (["a[1].ttl"], [], ["a[1].ttl"]),
        ([], "src", ["a.ttl", "a[1].ttl"]),
        (["src"], ["src/deep", "*.nt"], ["src/b.ttl"]),
        (["a.ttl", "src/b.ttl"], ["a.ttl"], ["src/b.ttl"]),
    ],
)
def test_globs_and_exclusions(tree, tmp_path, paths, exclude, expected):
    numbers = stated(Archive(Git(tree.path, *paths, exclude=exclude)))
    assert [NAMES[int(number)] for number in numbers] == expected
    convert(from_git(tree.path, *paths, exclude=exclude), tmp_path / "out.nq")
    assert stated(Archive(tmp_path / "out.nq"), "now") == numbers


def test_a_choice_of_nothing_is_refused_with_its_cause(tree):
    with pytest.raises(SourceError, match=r"src/\*\.owl: matches no file"):
        Archive(Git(tree.path, "src/*.owl")).at()
    with pytest.raises(SourceError, match="no commit has RDF"):
        Archive(Git(tree.path, exclude="*")).at()
    with pytest.raises(UsageError, match="exclude must be"):
        Git(tree.path, exclude=3)


def test_the_name_of_the_folder_that_one_is_in_is_no_glob(repository):
    repository.commit(2020, {"v[1]/a.ttl": stating("a"), "v1/b.ttl": stating("b")})
    assert stated(Archive(Git(repository.path / "v[1]"))) == ["a"]
    assert stated(Archive(Git(repository.path / "v[1]", "*.ttl"))) == ["a"]


@pytest.mark.parametrize("path", ["src", "src/*.ttl"])
def test_a_move_into_a_folder_is_an_addition_and_a_move_out_is_a_removal(repository, path):
    repository.commit(2020, {"src/a.ttl": stating("a"), "drafts/b.ttl": stating("b")})
    repository.commit(2021, {"drafts/b.ttl": None, "src/b.ttl": stating("b")})
    repository.commit(2022, {"src/a.ttl": None, "attic/a.ttl": stating("a")})
    archive = Archive(Git(repository.path, path))
    assert [stated(archive, year) for year in ("2020", "2021", "2022")] == [["a"], ["a", "b"], ["b"]]


@pytest.mark.parametrize("path", ["old", "new", "old/a.ttl", "new/a.ttl"])
def test_what_is_renamed_whole_is_followed_by_either_name(repository, path):
    repository.commit(2020, {"old/a.ttl": stating("a"), "other.ttl": stating("other")})
    archive = Archive(Git(repository.path, path))
    if path.startswith("old"):
        assert stated(archive) == ["a"]
    repository.commit(2021, {"old/a.ttl": None, "new/a.ttl": stating("a")})
    assert len(archive.commits()) == 1
    repository.commit(2022, {"new/a.ttl": stating("a", [0])})
    assert [len(archive.at(year)) for year in ("2020", "2021", "2022")] == [12, 12, 1]


def test_a_file_is_no_longer_followed_once_its_name_is_in_use_again(repository):
    repository.commit(2020, {"onto.ttl": stating("first")})
    repository.commit(2021, {"onto.ttl": None, "archive/1.ttl": stating("first")})
    repository.commit(2022, {"onto.ttl": stating("second")})
    assert stated(Archive(Git(repository.path, "onto.ttl"))) == ["second"]


def test_a_rename_on_a_branch_is_followed_commit_by_commit(repository):
    repository.commit(2020, {"farm.ttl": stating("cow")})
    repository.git("switch", "--create", "topic")
    repository.commit(2021, {"farm.ttl": None, "livestock.ttl": stating("cow")})
    repository.commit(2022, {"livestock.ttl": stating("goat", range(3))})
    repository.git("switch", "main")
    assert stated(Archive(Git(repository.path, "farm.ttl")), "topic") == ["goat"]
    with pytest.raises(SourceError, match="only on another branch"):
        Archive(Git(repository.path, "livestock.ttl")).at("topic")
