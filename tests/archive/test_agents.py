"""Agents, as OCDM names them today and as the OpenCitations Corpus of 2018 does."""

import pytest
from rdflib import FOAF, RDFS
from support.oracle import EX
from support.provenance import PROV, changed_in_2021, retitle, snapshot, title

from rdflib_timetravel._archive.archive import reader_of

ROLES = "https://w3id.org/oc/ontology/"


def in_provenance(entity, *triples):
    return "".join(f"{triple} <{entity}/prov/> .\n" for triple in triples)


def through_an_activity(entity, number, curator):
    """A snapshot's activity, in which Crossref provided the metadata."""
    base = f"{entity}/prov"
    activity = f"<{base}/ca/{number}>"
    triples = [f"<{base}/se/{number}> <{PROV}wasGeneratedBy> {activity}"]
    for offset, agent, role in [(0, curator, "occ-curator"), (1, EX.crossref, "source-metadata-provider")]:
        association = f"<{base}/cr/{2 * number + offset}>"
        triples.append(f"{activity} <{PROV}qualifiedAssociation> {association}")
        triples.append(f"{association} <{PROV}agent> <{agent}>")
        triples.append(f"{association} <{PROV}hadRole> <{ROLES}{role}>")
    return in_provenance(entity, *triples)


@pytest.fixture
def archive(host, open_archive):
    """Ann creates a, and Bob changes it. The snapshot of b names Ann itself, and has an activity of Bob's too."""
    parts = [
        title("New") + changed_in_2021(retitle("Old", "New")),
        through_an_activity(EX.a, 1, EX.ann) + through_an_activity(EX.a, 2, EX.bob),
        title("Other", EX.b) + snapshot(1, 2022, entity=EX.b) + through_an_activity(EX.b, 1, EX.bob),
        in_provenance(EX.b, f"<{EX.b}/prov/se/1> <{PROV}wasAttributedTo> <{EX.ann}>"),
        in_provenance(EX.all, f'<{EX.ann}> <{FOAF.name}> "Ann"', f'<{EX.ann}> <{RDFS.label}> "agent 1"'),
        in_provenance(EX.all, f'<{EX.bob}> <{RDFS.label}> "agent 2"'),
    ]
    return open_archive(host("".join(parts)))


def test_the_curator_of_a_snapshot_s_activity_is_its_agent(archive):
    first, second, third = archive.commits()
    assert [commit.agents for commit in (first, second, third)] == [(EX.ann,), (EX.bob,), (EX.ann,)]
    assert [version.agents for version in archive.history(EX.a)] == [(EX.ann,), (EX.bob,)]
    assert [version.agents for version in archive.blame(EX.a).values()] == [(EX.bob,)]
    assert archive.commits(agent=EX.ann) == [first, third]
    assert archive.commits(agent=EX.crossref) == []
    assert len(second.delta.added) == 1
    assert [str(value) for value in archive.at(first.id).objects()] == ["Old"]
    assert reader_of(archive).agents() == [(EX.ann, "Ann", 2), (EX.bob, "agent 2", 1)]
    assert [entry.commit for entry in reader_of(archive).log(agent=EX.bob)] == [second]
