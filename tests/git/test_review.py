"""What an ontology's editors ask of a pull request, on the command line."""

import json

import pytest
from support.command import command
from support.git import Repository

PREFIXES = """@prefix : <https://example.org/z#> .
@prefix owl: <http://www.w3.org/2002/07/owl#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .
@prefix sh: <http://www.w3.org/ns/shacl#> .
"""
COW, GOAT, HEN = (f":{name} a owl:Class . " for name in ("Cow", "Goat", "Hen"))
EATS_GRASS = "[ a owl:Restriction ; owl:onProperty :eats ; owl:someValuesFrom :Grass ]"
OMN = "Prefix: : <https://example.org/z#>\nOntology: <https://example.org/z>\nClass: :Cow\n"
OFN = "Prefix(:=<https://example.org/z#>)\nOntology(<https://example.org/z>\nDeclaration(Class(:Cow))\n{})\n"
OBO = "format-version: 1.2\nontology: z\n\n[Term]\nid: Z:1\nname: cow\n"


class Farm(Repository):
    """All its commits share one second, as after a rebase."""

    def write(self, files):
        super().write(
            {name: PREFIXES + text if name.endswith(".ttl") else text for name, text in files.items()}
        )

    def save(self, files, message="Edit"):
        return self.commit(2024, files, message)

    def branch(self, files):
        """Commit on the branch "topic", and go back to main."""
        self.git("checkout", "-b", "topic")
        self.save(files)
        self.git("checkout", "main")

    def run(self, *arguments):
        return command(*arguments, cwd=self.path)

    def changed(self, *arguments):
        """The local names of the entities that a command's notes list as added, and as removed."""
        notes = json.loads(self.run(*arguments, "--format=json").out)
        return tuple(
            [each["entity"].rpartition("#")[2] for each in notes[kind]] for kind in ("added", "removed")
        )


@pytest.fixture
def farm(tmp_path):
    return Farm(tmp_path / "farm")


def test_a_branch_is_compared_with_where_it_parted(farm):
    farm.save({"a.ttl": COW})
    farm.branch({"a.ttl": COW + GOAT})
    farm.save({"b.ttl": HEN})
    assert farm.changed("diff", "--from=main", "--to=topic") == (["Goat"], ["Hen"])
    assert farm.changed("diff", "--from=main", "--to=topic", "--merge-base") == (["Goat"], [])
    assert farm.changed("diff", "--from=main...topic") == (["Goat"], [])


def test_the_working_tree_and_what_is_staged(farm):
    farm.save({"a.ttl": COW})
    farm.write({"a.ttl": COW + GOAT})
    farm.git("add", "a.ttl")
    farm.write({"a.ttl": GOAT, "new.ttl": HEN})
    before = farm.git("status", "--short"), farm.git("count-objects")
    assert farm.changed("diff", "--from=HEAD", "--to=STAGED") == (["Goat"], [])
    assert farm.changed("diff", "--from=HEAD", "--to=WORKTREE") == (["Goat", "Hen"], ["Cow"])
    assert farm.changed("diff", "--from=STAGED", "--to=WORKTREE") == (["Hen"], ["Cow"])
    assert "new.ttl" in farm.run("diff", "--from=HEAD").err
    assert (farm.git("status", "--short"), farm.git("count-objects")) == before

    farm.git("tag", "WORKTREE")
    assert farm.changed("diff", "--from=HEAD", "--to=WORKTREE") == ([], [])


def test_two_files_in_two_syntaxes_are_compared_with_no_repository(farm):
    farm.write(
        {"old.omn": OMN, "same.ofn": OFN.format(""), "new.ofn": OFN.format("Declaration(Class(:Goat))")}
    )
    assert farm.run("compare", "old.omn", "same.ofn", "--exit-code").status == 0
    assert farm.run("compare", "old.omn", "new.ofn", "--exit-code").status == 1
    assert farm.changed("compare", "old.omn", "new.ofn") == (["Goat"], [])
    assert farm.run("compare", "old.omn", "absent.ofn", "--exit-code").status == 2


@pytest.mark.parametrize(
    ("after", "broken"),
    [
        (':Cow rdfs:label "cow" . :Ox owl:deprecated true . ' + HEN, set()),
        (':Cow rdfs:label "cow" .', {"removed"}),
        (":Ox owl:deprecated true .", {"removed", "removed-undeprecated"}),
        (':Cow rdfs:label "cattle" . :Ox owl:deprecated true .', {"relabelled"}),
    ],
)
def test_a_check_fails_on_just_what_it_is_asked_to(farm, after, broken):
    farm.save({"a.ttl": ':Cow rdfs:label "cow" . :Ox owl:deprecated true .'})
    farm.save({"a.ttl": after})
    for rule in ("removed", "removed-undeprecated", "relabelled"):
        assert farm.run("diff", "--from=HEAD~", "--fail-on", rule).status == (rule in broken), rule


def test_a_copy_that_hides_a_removal_is_named(farm):
    farm.save({"src/a.ttl": COW + GOAT, "releases/1.ttl": COW + GOAT})
    farm.save({"src/a.ttl": COW})
    ran = farm.run("diff", "--from=HEAD~", "--fail-on=removed")
    assert (ran.status, "releases/1.ttl" in ran.err) == (1, True)
    assert farm.changed("diff", "--from=HEAD~", "--exclude=releases") == ([], ["Goat"])
    assert farm.changed("diff", "--from=HEAD~", "--path=src/*.ttl") == ([], ["Goat"])


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("core.omn", OMN, OMN + "Class: :Goat\n"),
        ("core.ofn", OFN.format(""), OFN.format("Declaration(Class(:Goat))\n")),
        ("z-edit.obo", OBO, OBO + "\n[Term]\nid: Z:2\nname: goat\n"),
    ],
    ids=["omn", "ofn", "obo"],
)
def test_an_ontology_beside_an_rdf_file_is_read(farm, name, before, after):
    farm.save({"imports.ttl": HEN, name: before})
    farm.save({name: after})
    ran = farm.run("diff", "--from=HEAD~", "--exit-code")
    assert (ran.status, "goat" in ran.out.lower()) == (1, True)


def test_an_axiom_that_another_file_still_states_is_not_removed(farm):
    cow = f":Cow a owl:Class ; rdfs:subClassOf {EATS_GRASS} ."
    farm.save({"a.ttl": cow, "b.ttl": cow + GOAT})
    farm.save({"b.ttl": GOAT})
    ran = farm.run("diff", "--from=HEAD~", "--exit-code")
    assert (ran.status, ran.out) == (0, "")


def test_a_renamed_file_is_followed_whichever_branch_is_checked_out(farm):
    farm.save({"farm.ttl": COW})
    farm.git("checkout", "-b", "topic")
    farm.git("mv", "farm.ttl", "livestock.ttl")
    farm.save({})
    for branch in ("topic", "main"):
        farm.git("checkout", branch)
        assert farm.changed("diff", "--from=main", "--to=topic", "--path=farm.ttl") == ([], [])


def test_path_can_name_a_file_that_the_branch_adds(farm):
    farm.save({"a.ttl": COW})
    farm.branch({"new.ttl": GOAT})
    assert farm.changed("diff", "--from=main", "--to=topic", "--path=new.ttl") == (["Goat"], [])


def test_a_file_that_does_not_parse_is_named_once_and_in_the_notes(farm):
    farm.save({"a.ttl": COW})
    farm.branch({"a.ttl": ":Goat a owl:Class"})
    ran = farm.run("diff", "--from=main", "--to=topic", "--format=markdown")
    assert "a.ttl" in ran.out
    assert sum("a.ttl" in line for line in ran.err.splitlines()) == 1


def test_the_log_of_a_class_shows_its_removal_from_a_disjointness_axiom(farm):
    axiom = COW + GOAT + HEN + "[ a owl:AllDisjointClasses ; owl:members (:Cow :Goat {}) ] ."
    farm.save({"a.ttl": axiom.format(":Hen")})
    culprit = farm.save({"a.ttl": axiom.format("")})
    assert culprit[:12] in farm.run("log", ":Hen").out


def test_the_blank_nodes_of_an_annotated_restriction_are_not_entities(farm):
    axiom = """[ a owl:Axiom ; owl:annotatedSource :Cow ; owl:annotatedProperty rdfs:subClassOf ;
        owl:annotatedTarget {} ; rdfs:comment "seen" ] ."""
    shared = f":Cow rdfs:subClassOf _:r . _:r {EATS_GRASS[1:-1]} . "
    farm.save({"a.ttl": shared + axiom.format("_:r")})
    farm.save({"a.ttl": f":Cow rdfs:subClassOf {EATS_GRASS} . " + axiom.format(EATS_GRASS)})
    ran = farm.run("diff", "--from=HEAD~", "--format=markdown")
    assert (ran.status, "### `_:" in ran.out) == (0, False)


def test_a_changed_shacl_constraint_is_not_text_only(farm):
    for pattern in ("^[A-Z]+$", "^[0-9]+$"):
        farm.save({"a.ttl": f':Tag a sh:PropertyShape ; sh:pattern "{pattern}" .'})
    notes = farm.run("diff", "--from=HEAD~", "--format=markdown").out
    assert ("sh:pattern" in notes, "text only" in notes) == (True, False)


def test_each_change_to_an_answer_names_its_commit(farm):
    farm.save({"a.ttl": COW})
    culprit = farm.save({"a.ttl": GOAT})
    farm.save({"a.ttl": GOAT + HEN})
    ran = farm.run("query", "--changes", "--from=HEAD~2", "--format=csv", "ASK { :Cow a owl:Class }")
    assert [line.rpartition(",")[2] for line in ran.out.splitlines()] == ["commit", culprit, culprit]


def test_a_message_with_crlf_is_shown_plainly(farm):
    """GitHub's squash merges have such messages."""
    farm.git("config", "commit.cleanup", "verbatim")
    farm.save({"a.ttl": COW}, "Squash\n\n* one\r\n* two\r\n")
    assert "    * one\n    * two\n" in farm.run("log").out


def test_a_file_given_as_the_entity_points_to_path(farm):
    farm.save({"src/a.ttl": COW})
    assert "--path" in farm.run("log", "src/a.ttl").err


def test_log_and_blame_take_a_tag_off_the_line(farm):
    farm.save({"a.ttl": COW})
    farm.branch({"a.ttl": COW + GOAT})
    farm.git("tag", "v1", "topic")
    tagged = farm.git("rev-parse", "v1")[:12]
    assert "v1" in farm.run("log", "--tags").out
    assert tagged in farm.run("log", "--to=v1", ":Goat").out
    assert tagged in farm.run("blame", "--at=v1", ":Goat").out
