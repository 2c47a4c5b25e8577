"""What a source would hold had it been loaded with a state. Nothing here uses the package.

Each function takes a list of states, and gives for each the quads that the source then holds.
"""

import json
from functools import cache
from itertools import count

import rdflib

from support.servers import post
from support.spelled import DEFAULT, XSD, Quad, nquads


@cache
def node(term):
    """The term as rdflib parses it, with an xsd:string left plain. The default graph is None."""
    if term == DEFAULT:
        return None
    graph = rdflib.Graph().parse(data=f"<urn:s> <urn:p> {_one_spelling(term)} .", format="nt")
    return next(graph.objects())


_LOADS = count()


def nodes(quads):
    return {tuple(map(node, quad)) for quad in quads}


def held_by_files(states):
    """Files keep every spelling."""
    return [_with_objects(state, _one_spelling) for state in states]


def held_by_rdflib(states):
    """rdflib's parsers rewrite some literals."""
    return [_with_objects(state, as_parsed) for state in states]


def held_by_server(server, states):
    """Load each state into graphs of its own on a server that the archive never sees, and read them back."""
    # Each load has names of its own, so that nothing which an earlier one left behind can be read.
    start = f"urn:state:{next(_LOADS)}:"
    places, loaded = {}, []
    for number, state in enumerate(states):
        for quad in state:
            name = f"{start}{number}:{quad.graph.strip('<>')}"
            places[name] = (number, quad.graph)
            loaded.append(quad._replace(graph=f"<{name}>"))
    server.load(nquads(loaded))

    # Virtuoso shows six digits of a number, but its STR() has them all.
    where = f"GRAPH ?g {{ ?s ?p ?o }} FILTER(STRSTARTS(STR(?g), '{start}'))"
    reply = post(server.url, query=f"SELECT ?g ?s ?p ?o (STR(?o) AS ?text) {{ {where} }}")
    held = [set() for _ in states]
    for row in json.loads(reply)["results"]["bindings"]:
        number, graph = places[row["g"]["value"]]
        value = _term({**row["o"], "value": row["text"]["value"]})
        held[number].add(Quad(_term(row["s"]), _term(row["p"]), _one_spelling(value), graph))
    return held


def held_by_virtuoso(server, states):
    """Virtuoso adds or drops the Z of a date, depending on the rows beside it. So the two spellings are twins there.

    They are one term to rdflib, so this changes no true answer. But where a property has both at once, the
    limit on twins in `support.truth` applies.
    """
    with_zone, without = f'Z"^^<{XSD}date>', f'"^^<{XSD}date>'
    held = held_by_server(server, states)
    return [_with_objects(state, lambda term: term.replace(with_zone, without)) for state in held]


def _with_objects(state, respell):
    return {quad._replace(object=respell(quad.object)) for quad in state}


def _one_spelling(term):
    """RDF itself makes one term of "x" and "x"^^xsd:string, and of tags that differ in case."""
    text, quote, suffix = term.rpartition('"')
    if suffix == f"^^<{XSD}string>":
        return text + quote
    if suffix.startswith("@"):
        return text + quote + suffix.lower()
    return term


def as_parsed(term):
    """The term as rdflib spells it after parsing it."""
    parsed = node(term)
    if isinstance(parsed, rdflib.URIRef):
        return term
    return _term(
        {"type": "literal", "value": parsed, "datatype": parsed.datatype, "xml:lang": parsed.language}
    )


def _term(binding):
    """A term of a SPARQL JSON result as N-Triples."""
    if binding["type"] == "uri":
        return f"<{binding['value']}>"
    text = json.dumps(binding["value"], ensure_ascii=False)
    if binding.get("xml:lang"):
        return f"{text}@{binding['xml:lang']}"
    if binding.get("datatype"):
        return f"{text}^^<{binding['datatype']}>"
    return text
