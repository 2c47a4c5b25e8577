"""RDF on standard output."""

from collections.abc import Iterable
from typing import Any

import click
import rdflib
from rdflib.serializer import Serializer

from rdflib_timetravel._archive.display import cell
from rdflib_timetravel._cli.terminal import tracked, working, write

_WITH_GRAPHS = {"trig", "nquads", "trix", "json-ld", "hext", "patch"}
_LINE_BY_LINE = {"nt", "ntriples", "nt11", "nquads"}


def check_syntax(syntax: str) -> str:
    known = sorted(plugin.name for plugin in rdflib.plugin.plugins(kind=Serializer) if "/" not in plugin.name)
    if syntax not in known:
        raise click.UsageError(f"the format of RDF must be one of {', '.join(known)}, not {syntax!r}")
    return syntax


def keeps_graphs(syntax: str) -> bool:
    return syntax in _WITH_GRAPHS


def write_rdf(statements: Iterable[tuple[Any, ...]], syntax: str) -> None:
    """Write triples or quads. The line formats stream; the others need all of them in memory."""
    default = rdflib.graph.DATASET_DEFAULT_GRAPH_ID
    if syntax in _LINE_BY_LINE:
        for statement in tracked("Reading", statements):
            write(cell(tuple(node for node in statement if node != default)) + " .\n")
        return
    copy: Any = rdflib.Dataset() if keeps_graphs(syntax) else rdflib.Graph()
    with working("Reading") as step:
        for statement in statements:
            step()
            s, p, o, *graph = statement
            copy.add((s, p, _exact(o), *graph))
        text = (
            copy.serialize(format=syntax, operation="add")
            if syntax == "patch"
            else copy.serialize(format=syntax)
        )
    if syntax == "trix":  # it shows rdflib's own name for the default graph
        text = text.replace(f"    <uri>{default}</uri>\n", "")
    write(text.rstrip("\n") + "\n")


class _Exact(rdflib.Literal):
    """A number that is written in full. rdflib's Turtle shorthand rounds a double to seven digits."""

    __slots__ = ()

    def _literal_n3(self, use_plain: bool = False, qname_callback: Any = None) -> str:  # noqa: ARG002
        return super()._literal_n3(False, qname_callback)


def _exact(node: object) -> object:
    if isinstance(node, rdflib.Literal) and node.datatype in {rdflib.XSD.double, rdflib.XSD.decimal}:
        return _Exact(str(node), datatype=node.datatype, normalize=False)
    return node
