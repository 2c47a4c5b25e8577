"""A plan: one query, parsed once and ready for either engine."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import repeat
from typing import Any, NamedTuple

import rdflib
from rdflib import Variable

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.scope import EVERYTHING, Pattern
from rdflib_timetravel._ocdm.terms import Term, from_node
from rdflib_timetravel._query.passes import FOR_NATIVE_ENGINE, rewritten_by
from rdflib_timetravel._query.passes.bindings import bind
from rdflib_timetravel._query.passes.graphs import required_patterns
from rdflib_timetravel._query.passes.merges import follow_merges
from rdflib_timetravel._query.rdflib_engine import as_written, extensions
from rdflib_timetravel._query.rdflib_engine.as_written import PreparedQuery, Text
from rdflib_timetravel._query.rdflib_engine.merged_iris import following_merges
from rdflib_timetravel._query.rows import ASK_COLUMNS, TRIPLE_COLUMNS, Row, row_class
from rdflib_timetravel._query.syntax.query_parser import parse_query
from rdflib_timetravel._query.syntax.tokens import QuerySyntaxError, TooDeepError
from rdflib_timetravel._query.tree import (
    Call,
    Exists,
    Group,
    InGraph,
    Minus,
    Operator,
    Query,
    Select,
    Union,
    Values,
    Var,
    walk,
    within_the_stack,
)
from rdflib_timetravel._timelines.options import Engine

_FEW_SOLUTIONS = 20
_DEEPEST_TREE = 300
_PREFIX = re.compile(r"((?:[^\W\d_][\w.-]*+)?):")


class Plan:
    """It is safe across threads.

    Args:
        query: Its tree. With `prepared` and no `text`, only the outline of one.
        text: What the tree was parsed from.
        prepared: rdflib's own algebra, for a query that has no tree.
    """

    def __init__(self, query: Query, text: Text | None = None, prepared: PreparedQuery | None = None) -> None:
        self.query = query
        self.text = text
        self._prepared = prepared
        #: Holds what rdflib's engine is handed, which it writes to as it runs.
        self.for_each_thread = threading.local()

    @classmethod
    def as_prepared(cls, prepared: PreparedQuery) -> "Plan":
        return cls(as_written.outline(prepared), prepared=prepared)

    # What it asks.

    @cached_property
    def variables(self) -> list[Variable]:
        """Those of a SELECT, in order. Other queries have none."""
        columns = self.query.select.columns if self.query.form == "SELECT" else ()
        return [Variable(column.name) for column in columns]

    @property
    def columns(self) -> list[str]:
        """The names of the cells of an answer's rows."""
        if self.query.form == "SELECT":
            return list(map(str, self.variables))
        return list(ASK_COLUMNS if self.query.form == "ASK" else TRIPLE_COLUMNS)

    @property
    def gives_triples(self) -> bool:
        return self.query.form in ("CONSTRUCT", "DESCRIBE")

    @property
    def order_is_hidden(self) -> bool:
        """Whether the same rows can come in another order, because they are sorted by something not shown."""
        select = self.query.select
        return self.query.form == "SELECT" and any(key.variable not in select.columns for key in select.order)

    def rows_of(self, cells: Iterable[tuple[Any, ...]]) -> list[Row]:
        """A SELECT's rows, from their nodes."""
        return list(map(tuple.__new__, repeat(self._row_class), cells))

    @cached_property
    def _row_class(self) -> type[Row]:
        return row_class(self.variables)

    # Which engine runs it.

    @property
    def has_tree(self) -> bool:
        return self._prepared is None

    @property
    def needs_rdflib(self) -> bool:
        """Whether it goes to rdflib's engine as it was written, with the extensions that are registered now."""
        if self._prepared is not None:
            return True
        return self.text is not None and (
            self.query.has_service or extensions.need_rdflib(self.query.functions)
        )

    def engine(self, chosen: str | None, default: Engine) -> Engine:
        return "rdflib" if self.needs_rdflib or (chosen or default) == "rdflib" else "native"

    @cached_property
    def prepared(self) -> PreparedQuery:
        """The query as rdflib parses it."""
        if self._prepared is not None:
            return self._prepared
        assert self.text is not None
        return as_written.prepare(self.text)

    def native_tree(self, bindings: Mapping[Var, Term]) -> Operator:
        """The tree after every pass but the order of joins."""
        if bindings:
            return rewritten_by(FOR_NATIVE_ENGINE, bind(self.query.select, bindings))
        return self._native_tree

    @cached_property
    def _native_tree(self) -> Operator:
        return rewritten_by(FOR_NATIVE_ENGINE, self.query.select)

    # Hints about the reads to come.

    @cached_property
    def stops_early(self) -> bool:
        """Whether an engine will stop reading after a few solutions."""
        select = self.query.select
        if self.query.form != "ASK" and (
            select.limit is None or select.offset + select.limit > _FEW_SOLUTIONS
        ):
            return False
        operators = list(walk(select))
        if any(isinstance(operator, Select) and operator.order for operator in operators):
            return False
        return not any(isinstance(operator, Group | Union | Minus) for operator in operators)

    @cached_property
    def reads_graphs(self) -> bool:
        """Whether it has GRAPH or FROM."""
        if self.query.dataset is not None:
            return True
        if self._prepared is not None:
            return as_written.has_graph_pattern(self._prepared)
        return any(isinstance(operator, InGraph) for operator in walk(self.query.select))

    @cached_property
    def graph_patterns(self) -> tuple[Pattern, ...]:
        """Patterns of which a graph must match one, if it is to count in any `GRAPH ?g`."""
        patterns = []
        for operator in walk(self.query.select):
            if isinstance(operator, InGraph) and isinstance(operator.name, Var):
                patterns += required_patterns(operator.child)
        return (EVERYTHING,) if not patterns or EVERYTHING in patterns else tuple(patterns)

    @cached_property
    def listed_terms(self) -> list[Term]:
        """The terms of its VALUES, which will probably be looked up one by one."""
        with within_the_stack():
            tables = [operator for operator in walk(self._native_tree) if isinstance(operator, Values)]
        return [term for table in tables for row in table.rows for term in row if term is not None]

    # Other plans.

    def changed(self, **fields: Any) -> "Plan":
        """A plan for the query with some of its fields replaced. One that needs rdflib can change only its dataset."""
        return Plan(replace(self.query, **fields), self.text, self._prepared)

    def following_merges(
        self, bindings: Mapping[Variable, Any], merged_with: Callable[[Term], list[Term]]
    ) -> "Plan":
        """A plan in which an IRI also matches the entities that `merged_with` gives for it."""
        if self.needs_rdflib:
            return Plan(self.query, prepared=following_merges(self.prepared, bindings, merged_with))
        terms = {Var(f"?{name}"): from_node(node) for name, node in bindings.items() if node is not None}
        return self.changed(select=follow_merges(self.query.select, terms, merged_with))


def plan_of_text(
    text: str,
    namespaces: Mapping[str, Any] | None = None,
    base: str | None = None,
    *,
    takes_any_prefix: bool = False,
) -> Plan:
    """Parse a query. A prefix that it does not declare is looked up in `namespaces`, and then among rdflib's.

    With `takes_any_prefix`, the plan serves only to check the syntax and to learn the query's form.
    """
    given = {prefix: str(iri) for prefix, iri in (namespaces or {}).items() if f"{prefix}:" in text}
    if takes_any_prefix:
        given = {prefix: f"urn:{prefix}:" for prefix in _PREFIX.findall(text)}
    written = Text(text, given, base)
    try:
        with within_the_stack():
            query = parse_query(
                text, lambda prefix: given.get(prefix) or rdflibs_namespace(prefix), base or ""
            )
    except TooDeepError:
        raise
    except QuerySyntaxError as mistake:
        try:
            # rdflib takes a few things that SPARQL does not, and its users' queries must go on working.
            return Plan.as_prepared(as_written.prepare(written))
        except UsageError:
            raise mistake from None
    if max(_depths(query.select)) > _DEEPEST_TREE:
        raise UsageError(
            f"cannot evaluate the query: it has more than {_DEEPEST_TREE} patterns or operators in a row"
        )
    return Plan(query, written)


def _depths(root: Operator) -> Iterator[int]:
    """How deep each operator and expression stands. Each OPTIONAL, MINUS, BIND or `+` holds those before it."""
    waiting: list[tuple[object, int]] = [(root, 1)]
    while waiting:
        node, depth = waiting.pop()
        yield depth
        inner: Iterable[object] = ()
        if isinstance(node, Operator):
            inner = (*node.children, node.expression)
        elif isinstance(node, Call):
            inner = node.arguments
        elif isinstance(node, Exists):
            inner = [node.pattern]
        waiting += [(each, depth + 1) for each in inner]


def rdflibs_namespace(prefix: str) -> str | None:
    """What a prefix stands for if nobody has declared it."""
    namespace = dict(rdflib.Graph().namespaces()).get(prefix)
    return None if namespace is None else str(namespace)


class _Known(NamedTuple):
    fingerprint: list[object]
    plan: Plan


def plan_of_prepared(prepared: PreparedQuery) -> Plan:
    """A prepared query is parsed again from its text. The plan is kept on it, for as long as it is left unchanged."""
    fingerprint = as_written.fingerprint(prepared)
    known: _Known | None = vars(prepared).get("_timetravel_plan")
    if known is None or known.fingerprint != fingerprint:
        text = as_written.text_of_prepared(prepared)
        plan = Plan.as_prepared(prepared) if text is None else plan_of_text(*text)
        known = vars(prepared)["_timetravel_plan"] = _Known(fingerprint, plan)
    return known.plan
