"""Who really made a change: inside merges, and across a change of namespace."""

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from rdflib import OWL, RDF, RDFS, Literal, Namespace
from rdflib.compare import isomorphic
from support.git import Repository

from rdflib_timetravel import Archive, Git, UsageError, convert, from_git
from rdflib_timetravel._archive.archive import reader_of

OLD, NEW = Namespace("https://example.org/old#"), Namespace("https://example.org/new/")
GRAZES = "rdfs:subClassOf [ owl:onProperty :eats ; owl:someValuesFrom :Grass ]"


def cow(*statements, namespace=OLD):
    """Each statement has lines of its own around it, so that git can merge edits to two of them."""
    lines = [f":Cow {statement} .\n#\n#\n" if statement else "\n#\n#\n" for statement in statements]
    return f"@prefix : <{namespace}> . @prefix owl: <{OWL}> . @prefix rdfs: <{RDFS}> .\n#\n" + "".join(lines)


def commit_of(version):
    return version.sources[0].removeprefix("urn:git:commit:")


def credited(blamed):
    return {(predicate, value): commit_of(version) for (_, predicate, value), version in blamed.items()}


@pytest.fixture
def repository(tmp_path):
    return Repository(tmp_path / "repository")


def test_a_merge_is_split_among_its_commits(repository):
    start = repository.commit(2018, {"a.ttl": cow("a owl:Class", "", "")})
    repository.git("switch", "--create", "topic")
    draft = repository.commit(2019, {"a.ttl": cow("a owl:Class", 'rdfs:label "cwo"', GRAZES)})
    files = {"a.ttl": cow("a owl:Class", 'rdfs:label "cow"', GRAZES)}
    mend = repository.commit(2020, files, "Spell it", GIT_AUTHOR_EMAIL="ann@example.org")
    repository.git("switch", "main")
    merge = repository.merge(2021, "topic")
    archive = Archive(Git(repository.path))

    assert set(credited(archive.blame(OLD.Cow)).values()) == {start, merge}
    blamed = credited(archive.blame(OLD.Cow, inside_merges=True))
    assert blamed.pop((RDF.type, OWL.Class)) == start
    assert blamed.pop((RDFS.label, Literal("cow"))) == mend
    assert list(blamed.values()) == [draft] * 3

    versions = archive.history(OLD.Cow, inside_merges=True)
    assert [(commit_of(each), each.time.year) for each in versions] == [
        (start, 2018),
        (draft, 2019),
        (mend, 2020),
    ]
    assert (versions[-1].description, str(versions[-1].agents[0])) == ("Spell it", "mailto:ann@example.org")
    for version in versions:
        assert isomorphic(version.graph, archive.at(commit_of(version)))


def test_what_a_merge_itself_does_stays_with_it(repository):
    repository.commit(2018, {"a.ttl": cow('rdfs:label "start"')})
    repository.git("switch", "--create", "topic")
    repository.commit(2019, {"a.ttl": cow('rdfs:label "theirs"')})
    repository.git("switch", "main")
    ours = repository.commit(2020, {"a.ttl": cow('rdfs:label "ours"')})
    repository.git("merge", "--no-commit", "--strategy=ours", "topic")
    merge = repository.commit(2021, {"a.ttl": cow('rdfs:label "ours"', 'rdfs:label "agreed"')})
    assert credited(Archive(Git(repository.path)).blame(OLD.Cow, inside_merges=True)) == {
        (RDFS.label, Literal("ours")): ours,
        (RDFS.label, Literal("agreed")): merge,
    }


def test_a_branch_may_rename_and_break_the_file(repository):
    padding = [f"rdfs:comment {number}" for number in range(9)]
    repository.commit(2017, {"a.ttl": cow(*padding)})
    repository.git("switch", "--create", "topic")
    first = repository.commit(2018, {"a.ttl": None, "b.ttl": cow(*padding, "a owl:Class")})
    repository.commit(2019, {"b.ttl": cow(*padding, "a owl:Class", 'rdfs:label "cow')})
    mend = repository.commit(2020, {"b.ttl": cow(*padding, "a owl:Class", 'rdfs:label "cow"')})
    repository.git("switch", "main")
    repository.merge(2021, "topic")
    blamed = credited(Archive(Git(repository.path, "b.ttl")).blame(OLD.Cow, inside_merges=True))
    assert (blamed[RDF.type, OWL.Class], blamed[RDFS.label, Literal("cow")]) == (first, mend)


BRANCHES = ["main", "develop", "topic"]
EDITS = st.tuples(st.sampled_from(BRANCHES), st.integers(0, 1))
MERGES = st.permutations(BRANCHES).map(lambda names: tuple(names[:2]))


@settings(max_examples=settings.default.max_examples // 12 or 1, phases=[Phase.generate], deadline=None)
@given(st.lists(EDITS | MERGES, min_size=6, max_size=12))
def test_blame_names_the_commit_that_wrote_each_value(tmp_path_factory, steps):
    """Each branch edits statements of its own, and no value is written twice."""
    repository = Repository(tmp_path_factory.mktemp("merges") / "repository")
    start = repository.commit(2000, {"a.ttl": cow(*(f'rdfs:label "{slot}.0"' for slot in range(6)))})
    writers = {f"{slot}.0": start for slot in range(6)}
    for branch in BRANCHES[1:]:
        repository.git("branch", branch)
    for year, (branch, what) in enumerate([*steps, ("develop", "topic"), ("main", "develop")], 2001):
        repository.git("switch", branch)
        if what in BRANCHES:
            repository.merge(year, what)
            continue
        slot = 2 * BRANCHES.index(branch) + what
        lines = (repository.path / "a.ttl").read_text().splitlines(keepends=True)
        lines[2 + 3 * slot] = f':Cow rdfs:label "{slot}.{year}" .\n'
        writers[f"{slot}.{year}"] = repository.commit(year, {"a.ttl": "".join(lines)})
    archive = Archive(Git(repository.path), index=False)
    blamed = credited(archive.blame(OLD.Cow, inside_merges=True))
    assert len(blamed) == 6
    assert blamed == {(predicate, value): writers[str(value)] for predicate, value in blamed}
    versions = archive.history(OLD.Cow, inside_merges=True)
    assert sorted(map(commit_of, versions)) == sorted(set(writers.values()))


@pytest.fixture
def moved(repository):
    """Returns the commits that began the class, gave it a restriction, and moved and relabelled it."""
    return (
        repository.commit(2018, {"a.ttl": cow("a owl:Class", 'rdfs:label "old"')}),
        repository.commit(2019, {"a.ttl": cow("a owl:Class", 'rdfs:label "old"', GRAZES)}),
        repository.commit(2020, {"a.ttl": cow("a owl:Class", 'rdfs:label "new"', GRAZES, namespace=NEW)}),
    )


@pytest.mark.parametrize("is_converted", [False, True])
def test_blame_and_history_go_on_across_a_move(repository, moved, tmp_path, is_converted):
    start, restricted, move = moved
    source = Git(repository.path)
    if is_converted:
        source = tmp_path / "out.nq"
        convert(from_git(repository.path), source)
    archive = Archive(source, blank_nodes="restore")
    assert set(credited(archive.blame(NEW.Cow)).values()) == {move}
    blamed = credited(archive.blame(NEW.Cow, follow_moves=True))
    assert blamed.pop((RDF.type, OWL.Class)) == start
    assert blamed.pop((RDFS.label, Literal("new"))) == move
    assert list(blamed.values()) == [restricted] * 3
    for name in (OLD.Cow, NEW.Cow):
        assert [(each.entity, each.kind) for each in archive.history(name, follow_moves=True)] == [
            (OLD.Cow, "creation"),
            (OLD.Cow, "modification"),
            (OLD.Cow, "deletion"),
            (NEW.Cow, "creation"),
        ]
        assert [(each.old, each.new, each.time.year) for each in reader_of(archive).moves(name)] == [
            (OLD.Cow, NEW.Cow, 2020)
        ]


def test_a_move_and_a_move_back(repository, moved):
    repository.commit(2021, {"a.ttl": cow("a owl:Class", 'rdfs:label "new"', GRAZES)})
    blamed = credited(Archive(Git(repository.path)).blame(OLD.Cow, follow_moves=True))
    assert set(blamed.values()) == set(moved)


def test_an_edit_on_the_branch_that_made_the_move(repository):
    repository.commit(2018, {"a.ttl": cow("a owl:Class", GRAZES)})
    repository.git("switch", "--create", "topic")
    edit = repository.commit(2019, {"a.ttl": cow("a owl:Class", GRAZES, 'rdfs:label "cow"')})
    repository.commit(2020, {"a.ttl": cow("a owl:Class", GRAZES, 'rdfs:label "cow"', namespace=NEW)})
    repository.git("switch", "main")
    repository.merge(2021, "topic")
    blamed = Archive(Git(repository.path)).blame(NEW.Cow, follow_moves=True, inside_merges=True)
    assert credited(blamed)[RDFS.label, Literal("cow")] == edit


def test_another_thing_of_the_same_name_is_no_move(repository):
    repository.commit(2018, {"a.ttl": cow("a owl:Class", 'rdfs:label "cow"')})
    repository.commit(2019, {"a.ttl": cow("a :Pub", 'rdfs:label "The Cow"', namespace=NEW)})
    assert len(Archive(Git(repository.path)).history(NEW.Cow, follow_moves=True)) == 1


def test_tags_off_the_line_are_placed_beside_it(repository):
    start = repository.commit(2018, {"a.ttl": cow("a owl:Class")})
    for year, branch in ((2019, "merged"), (2020, "apart")):
        repository.git("switch", "--create", branch, "main")
        repository.commit(year, {"a.ttl": cow("a owl:Class", f"rdfs:label {year}")}, f"Release {year}")
        repository.git("tag", "--annotate", "--message", "A release", f"v{year}")
    repository.git("tag", "a-file", "HEAD:a.ttl")
    repository.git("switch", "main")
    merge = repository.merge(2021, "merged")
    reader = reader_of(Archive(Git(repository.path)))
    tags = [(tag.name, tag.time.year, tag.beside, tag.is_merged) for tag in reader.side_tags()]
    assert tags == [("v2019", 2019, merge, True), ("v2020", 2020, start, False)]
    assert reader.git_commit("v2020").message == "Release 2020"
    with pytest.raises(UsageError, match="no such branch"):
        reader.git_commit("v9")


def test_authors_are_named_as_the_mailmap_says(repository):
    repository.commit(2018, {"a.ttl": cow("a owl:Class")})
    repository.git("tag", "a-file", "HEAD:a.ttl")
    reader = reader_of(Archive(Git(repository.path)))
    agents = ["mailto:editor@example.org", "mailto:nobody@example.org"]
    assert reader.agent_names(agents) == {agents[0]: "Editor"}
    repository.write({".mailmap": "Zoë Proper <zoe@example.org> <editor@example.org>\n"})
    assert reader.agent_names(agents) == {agents[0]: "Zoë Proper"}
