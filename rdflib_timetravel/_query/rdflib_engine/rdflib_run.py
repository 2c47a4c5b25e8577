"""Running a plan on rdflib's engine."""

import sys
import traceback
from collections.abc import Mapping
from typing import Any, NamedTuple

import rdflib
from rdflib import Literal, URIRef, Variable
from rdflib.plugins.sparql.evaluate import evalQuery
from rdflib.plugins.sparql.processor import SPARQLResult
from rdflib.plugins.sparql.sparql import Prologue
from rdflib.query import Result

from rdflib_timetravel._errors import TimeTravelError, UsageError
from rdflib_timetravel._query.passes import FOR_RDFLIB_ENGINE, rewritten_by
from rdflib_timetravel._query.passes.join_order import order_joins
from rdflib_timetravel._query.plans import Plan
from rdflib_timetravel._query.rdflib_engine import as_written
from rdflib_timetravel._query.rdflib_engine.algebra import is_evaluated_whole, to_algebra
from rdflib_timetravel._query.rdflib_engine.as_written import PreparedQuery
from rdflib_timetravel._query.rdflib_engine.operators import SkolemWatch
from rdflib_timetravel._query.rows import Rows
from rdflib_timetravel._query.tree import Group, Operator, Var, walk, within_the_stack


class RdflibOutcome(NamedTuple):
    result: Result
    #: Whether isBlank or isIRI was asked about a skolem IRI.
    met_skolem_iri: bool


class _Runnable(NamedTuple):
    query: PreparedQuery
    watch: SkolemWatch
    has_groups: bool = False


def ordered_tree(plan: Plan, given: frozenset[Var] = frozenset()) -> Operator:
    """The tree that rdflib is handed. No estimate has a say in it, so its rows come in one order from any source."""
    root = rewritten_by(FOR_RDFLIB_ENGINE, plan.query.select)
    return order_joins(root, given=given, goes_first=is_evaluated_whole)


def run_on_rdflib(plan: Plan, graph: rdflib.Graph, bindings: Mapping[Any, Any] | None) -> RdflibOutcome:
    """Evaluate to the end, so that a fault is raised here and cannot leave half a result behind."""
    try:
        with within_the_stack():
            query, watch, has_groups = _runnable(
                plan, frozenset(Var(f"?{Variable(name)}") for name in bindings or ())
            )
        watch.met_skolem_iri = False
        outcome = dict(evalQuery(graph, query, bindings))
        if "bindings" in outcome:
            outcome["bindings"] = list(outcome["bindings"])
    except Exception as error:
        if isinstance(error, TimeTravelError | OSError | Warning) or not _is_rdflibs(error):
            raise
        raise UsageError(
            f"rdflib's engine cannot evaluate the query: {type(error).__name__}: {error}"
            + ("" if plan.needs_rdflib else '. engine="native" may be able to')
        ) from error
    if plan.query.form == "CONSTRUCT":
        _remove_what_is_not_rdf(outcome["graph"])
    if has_groups and "bindings" in outcome:
        # Iterating over rdflib's result drops a row in which nothing is bound. Its own groups never make one.
        cells = [tuple(map(solution.get, plan.variables)) for solution in outcome["bindings"]]
        return RdflibOutcome(Rows(plan.variables, plan.rows_of(cells)), watch.met_skolem_iri)
    return RdflibOutcome(SPARQLResult(outcome), watch.met_skolem_iri)


def _runnable(plan: Plan, given: frozenset[Var]) -> _Runnable:
    key = None if plan.needs_rdflib else given
    made: dict[object, _Runnable] = vars(plan.for_each_thread).setdefault("runnables", {})
    if key not in made:
        watch = SkolemWatch()
        if key is None:
            made[key] = _Runnable(as_written.runnable(plan.prepared, plan.variables, watch), watch)
        else:
            algebra = to_algebra(plan.query, ordered_tree(plan, given), given, watch)
            has_groups = any(isinstance(operator, Group) for operator in walk(plan.query.select))
            made[key] = _Runnable(PreparedQuery(_prologue(plan), algebra), watch, has_groups)
    return made[key]


def _prologue(plan: Plan) -> Any:
    """A prologue is slow to make, and only IRI() reads it."""
    if "IRI" not in plan.query.functions:
        return None
    prologue = Prologue()
    prologue.base = plan.query.base
    return prologue


def _is_rdflibs(error: Exception) -> bool:
    """Whether an error arose in rdflib, and not in a function that the user gave it."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    known = {"rdflib", "rdflib_timetravel", "pyparsing", *sys.stdlib_module_names}
    return all(module.partition(".")[0] in known for module in modules)


def _remove_what_is_not_rdf(graph: rdflib.Graph) -> None:
    """SPARQL leaves such triples out of a CONSTRUCT, and rdflib does not."""
    for subject, predicate, value in list(graph):
        if isinstance(subject, Literal) or not isinstance(predicate, URIRef):
            graph.remove((subject, predicate, value))
