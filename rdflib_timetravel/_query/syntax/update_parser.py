"""Parsing a SPARQL Update. Its literals stay as they were written."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._query.syntax.query_parser import QueryParser
from rdflib_timetravel._query.syntax.tokens import Tokens
from rdflib_timetravel._query.tree import (
    GraphChoice,
    InGraph,
    Operator,
    Query,
    Select,
    Triple,
    joined,
    variables_in,
)


class DataOperation(NamedTuple):
    """INSERT DATA or DELETE DATA."""

    inserts: bool
    quads: list[Triple]


class Modify(NamedTuple):
    """DELETE and INSERT with a WHERE clause, or DELETE WHERE."""

    deletions: list[Triple]
    insertions: list[Triple]
    #: Selects the variables of both templates. Its dataset is that of USING.
    where: Query
    with_graph: Term | None = None


class GraphReference(NamedTuple):
    #: "GRAPH", "DEFAULT", "NAMED" or "ALL".
    keyword: str
    iri: Term = ""


class GraphOperation(NamedTuple):
    """LOAD, CREATE, CLEAR or DROP of a graph, or ADD, COPY or MOVE from one to another."""

    name: str
    graphs: tuple[GraphReference, ...]


UpdateOperation: TypeAlias = DataOperation | Modify | GraphOperation


def parse_update(
    text: str, namespace_of: Callable[[str], str | None], base: str = ""
) -> list[UpdateOperation]:
    """The operations of an update. Raises QuerySyntaxError."""
    return _UpdateParser(Tokens(text, "update", namespace_of, base)).operations()


class _UpdateParser(QueryParser):
    def operations(self) -> list[UpdateOperation]:
        tokens = self.tokens
        operations = []
        tokens.prologue()
        while not tokens.sees("end"):
            operations.append(self._operation())
            if not tokens.sees("end"):
                tokens.expect(";", "';' or the end of the update")
            tokens.prologue()
        return operations

    def _operation(self) -> UpdateOperation:
        tokens = self.tokens
        if tokens.sees("LOAD", "CREATE", "CLEAR", "DROP", "ADD", "COPY", "MOVE"):
            return self._graph_operation()
        if tokens.sees("INSERT", "DELETE") and tokens.sees_after("DATA"):
            inserts = tokens.take().symbol == "INSERT"
            tokens.take()
            return DataOperation(inserts, self._quads())
        if tokens.sees("DELETE") and tokens.sees_after("WHERE"):
            tokens.take()
            tokens.take()
            quads = self._quads()
            return Modify(quads, [], self._selecting(quads, joined(map(_in_its_graph, quads)), None))
        return self._modify()

    def _modify(self) -> Modify:
        tokens = self.tokens
        with_graph = tokens.iri() if tokens.accept("WITH") else None
        if not tokens.sees("DELETE", "INSERT"):
            tokens.expected("an operation such as INSERT or DELETE")
        deletions = self._quads() if tokens.accept("DELETE") else []
        insertions = self._quads() if tokens.accept("INSERT") else []
        dataset = self.dataset("USING")
        tokens.expect("WHERE")
        where = self._selecting(deletions + insertions, self.group(), dataset)
        return Modify(deletions, insertions, where, with_graph)

    def _selecting(self, template: list[Triple], pattern: Operator, dataset: GraphChoice | None) -> Query:
        columns = variables_in(slot for quad in template for slot in quad.slots)
        select = Select(pattern, columns=columns)
        return Query("SELECT", select, dataset, base=self.tokens.base, has_service=self.has_service)

    def _quads(self) -> list[Triple]:
        tokens = self.tokens
        tokens.expect("{")
        quads = self._triples()
        while tokens.accept("GRAPH"):
            graph = self.variable_or_iri()
            tokens.expect("{")
            quads += [replace(triple, graph=graph) for triple in self._triples()]
            tokens.expect("}", "'.' or '}'")
            quads += self._triples()
        tokens.expect("}", "'.' or '}'")
        return quads

    def _triples(self) -> list[Triple]:
        """Spare dots are passed over, since rdflib takes them and programs that join statements make them."""
        triples = self.template()
        while self.tokens.accept("."):
            triples += self.template()
        return triples

    def _graph_operation(self) -> GraphOperation:
        tokens = self.tokens
        name = tokens.take().symbol
        tokens.accept("SILENT")
        if name == "LOAD":
            tokens.iri()
            return GraphOperation(name, (self._graph(),) if tokens.accept("INTO") else ())
        if name == "CREATE":
            return GraphOperation(name, (self._graph(),))
        if name in ("CLEAR", "DROP"):
            return GraphOperation(name, (self._graph("DEFAULT", "NAMED", "ALL"),))
        origin = self._graph_or_default()
        tokens.expect("TO")
        return GraphOperation(name, (origin, self._graph_or_default()))

    def _graph(self, *keywords: str) -> GraphReference:
        if self.tokens.sees(*keywords):
            return GraphReference(self.tokens.take().symbol)
        self.tokens.expect("GRAPH", " or ".join(["GRAPH", *keywords]))
        return GraphReference("GRAPH", self.tokens.iri())

    def _graph_or_default(self) -> GraphReference:
        if self.tokens.sees_iri():
            return GraphReference("GRAPH", self.tokens.iri())
        return self._graph("DEFAULT")


def _in_its_graph(quad: Triple) -> Operator:
    return quad if quad.graph is None else InGraph(replace(quad, graph=None), quad.graph)
