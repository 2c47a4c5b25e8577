"""OCDM written by hand, for what no well-behaved writer would produce."""

import json

from rdflib import RDF, XSD

from support.oracle import EX

PROV = "http://www.w3.org/ns/prov#"
DATE_TIME = "^^<http://www.w3.org/2001/XMLSchema#dateTime>"
A, TITLE, G = (f"<{iri}>" for iri in (EX.a, EX.title, EX.g))


def snapshot(number, time, update=None, *, entity=EX.a, until=None, parents=None, name=None):
    name = name or f"{entity}/prov/se/{number}"
    parents = parents if parents is not None else [f"{entity}/prov/se/{number - 1}"] * (number > 1)
    rows = [
        (f"{PROV}specializationOf", f"<{entity}>"),
        *[(f"{PROV}wasDerivedFrom", f"<{p}>") for p in parents],
    ]
    for predicate, value in (("generatedAtTime", time), ("invalidatedAtTime", until)):
        if value:
            rows.append(
                (
                    PROV + predicate,
                    f'"{value}-01-01T00:00:00Z"{DATE_TIME}' if isinstance(value, int) else value,
                )
            )
    if update is not None:
        rows.append(("https://w3id.org/oc/ontology/hasUpdateQuery", json.dumps(update, ensure_ascii=False)))
    return "".join(f"<{name}> <{p}> {o} <{entity}/prov/> .\n" for p, o in rows)


def title(value, entity=EX.a):
    return f'<{entity}> {TITLE} "{value}" {G} .\n'


def retitle(old, new, entity=EX.a):
    sides = (("DELETE", old), ("INSERT", new))
    return " ; ".join(
        f'{verb} DATA {{ GRAPH {G} {{ <{entity}> {TITLE} "{v}" . }} }}' for verb, v in sides if v
    )


def changed_in_2021(update, entity=EX.a):
    """An entity that is created in 2020, and changed by this update a year later."""
    return snapshot(1, 2020, until=2021, entity=entity) + snapshot(2, 2021, update, entity=entity)


#: One deletion, of a's type and title, spelt in many ways.
SPELLINGS = {
    "lower case": f'delete data {{ graph {G} {{ {A} a <{EX.Book}> . {A} {TITLE} "it\'s é" }} }}',
    "prefixes": f"PREFIX e: <{EX}> DELETE DATA {{ GRAPH e:g {{ e:a a e:Book ; e:title '''it's é''' }} }}",
    "a prefix that ends mid-word": f'PREFIX t:<{EX}ti> prefix b:<{EX}Bo>DELETE DATA{{GRAPH{G}{{{A}a b:ok;t:tle"it\'s é"}}}}',
    "a late prologue": f"INSERT DATA {{}};\nBASE#\n<{EX}> DELETE DATA {{ GRAPH <g> {{ <a> a <Book> ; <title> 'it\\'s é' }} }}",
    "escapes": f'DELETE DATA {{ GRAPH {G} {{ {A} <{RDF}\\u0074ype> <{EX}B\\u006Fok> . {A} <{EX}t\\U00000069tle> "\\u0069t\\u0027\\u0073\\u0020\\u00E9" }} }}',
    "comments": f'# }}\nDELETE # "\n DATA {{ GRAPH {G} {{ {A} #\na#\n<{EX.Book}> ;; {TITLE} """it\'s é"""^^<{XSD.string}> ; }} . }} ;',
}
