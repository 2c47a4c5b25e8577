"""One eventful history of a small vocabulary, both as OCDM and as a git repository."""

from typing import NamedTuple

import rdflib
from rdflib import BNode, Namespace, URIRef

from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE
from rdflib_timetravel.testing import History
from support.git import Repository

OLD = Namespace("http://example.org/terms#")
NEW = Namespace("https://example.org/terms/")
EX = Namespace("https://example.org/")
#: Three commits share this second. In Tokyo it is on the next day.
BUSY = "2021-03-31T20:00:00Z"

_FILLER = "".join(f":Term{letter} a owl:Class ." for letter in "ABCDEFGHIJ")
_FIRST = {
    "filler": _FILLER,
    "building": ':Building a owl:Class ; rdfs:label "Building" ; rdfs:subClassOf _:part .',
    "restriction": "_:part a owl:Class ; owl:onProperty :has ; owl:someValuesFrom :Roof .",
    "roof": ':Roof a owl:Class ; rdfs:label "Rof" .',
    "cream": 'ex:cream rdfs:label "Crème brûlée" ; <http://schema.org/name> "Dessert" .',
    "floors": 'ex:tower ex:floors "3" .',
}


class Edit(NamedTuple):
    time: str
    author: str
    message: str
    #: The new Turtle of some parts of the vocabulary.
    parts: dict
    namespace: Namespace = OLD
    tag: str | None = None


EDITS = [
    Edit("2020-01-01T00:00:00Z", "Ada", "Begin", _FIRST, tag="v1"),
    Edit("2021-03-10T00:00:00Z", "Ada", "Count the floors", {"floors": "ex:tower ex:floors 3 ."}),
    Edit(BUSY, "Ada", "Add a shed", {"shed": "ex:shed a :Building ."}),
    Edit(BUSY, "Bob", "Add a barn", {"barn": "ex:barn a :Building ."}, tag="v2"),
    Edit(BUSY, "Cy", "Add a mill", {"mill": "ex:mill a :Building ."}),
    Edit(
        "2022-01-01T00:00:00Z",
        "Bob",
        "Move the namespace",
        {
            "roof": ':Roof a owl:Class ; rdfs:label "Roof" .',
            "cream": "",
            "door": ":Door a owl:Class .",
            "old": ":TermA owl:deprecated true .",
        },
        NEW,
        tag="v3",
    ),
]


def agent(author):
    return URIRef(f"mailto:{author.lower()}@example.org")


def _versions():
    """Each edit, with the whole Turtle that it leaves."""
    parts = {}
    for edit in EDITS:
        parts.update(edit.parts)
        prefixes = {"": edit.namespace, "v": edit.namespace, "ex": EX, "owl": rdflib.OWL, "rdfs": rdflib.RDFS}
        head = [f"@prefix {prefix}: <{namespace}> ." for prefix, namespace in prefixes.items()]
        yield edit, "\n".join([*head, *parts.values()]) + "\n"


def as_ocdm():
    """It goes on with a move between graphs, and a merge of the barn into the shed."""
    history = History()
    before = set()
    for edit, turtle in _versions():
        part = URIRef(f"{SKOLEM_BASE}b{len(edit.namespace):032}")
        graph = rdflib.Graph().parse(data=turtle, format="turtle")
        state = {tuple(part if isinstance(node, BNode) else node for node in triple) for triple in graph}
        history.commit(
            edit.time, state - before, before - state, agent=agent(edit.author), description=edit.message
        )
        before = state
    floors = (EX.tower, EX.floors, rdflib.Literal(3))
    history.commit("2022-06-01", [(*floors, EX.survey)], [floors], description="File the survey")
    return history.merge("2023-01-01", EX.shed, EX.barn)


def as_git(path):
    """It goes on with a branch by Cy that is tagged and then merged by the editor."""
    repository = Repository(path)

    def commit(time, author, message, turtle):
        variables = {"GIT_AUTHOR_NAME": author, "GIT_AUTHOR_EMAIL": f"{author.lower()}@example.org"}
        repository.commit(0, {"terms.ttl": turtle}, message, GIT_COMMITTER_DATE=time, **variables)

    for edit, turtle in _versions():
        commit(edit.time, edit.author, edit.message, turtle)
        if edit.tag:
            repository.git("tag", edit.tag)
    repository.git("switch", "--create", "topic")
    commit(
        "2022-06-01T00:00:00Z",
        "Cy",
        "Explain buildings",
        turtle + ':Building rdfs:comment "It has a roof" .\n',
    )
    repository.git("tag", "v4-rc")
    repository.git("switch", "main")
    repository.merge(2023, "topic")
    return repository
