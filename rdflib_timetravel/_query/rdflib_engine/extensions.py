"""What users have added to rdflib's engine, and what that engine adds to SPARQL. The native engine honours both."""

from collections.abc import Iterable
from typing import Any

from rdflib import URIRef
from rdflib.plugins import sparql
from rdflib.plugins.sparql import operators
from rdflib.plugins.sparql.parserutils import Expr
from rdflib.plugins.sparql.sparql import SPARQLError
from rdflib.term import Identifier

from rdflib_timetravel._ocdm.terms import Term, from_node, to_node


def _registered(iri: str) -> tuple[Any, bool]:
    """The function that has an IRI, if any, and whether it is raw. rdflib has no public way to ask."""
    return operators._CUSTOM_FUNCTIONS.get(URIRef(iri), (None, False))  # noqa: SLF001


def need_rdflib(functions: Iterable[str]) -> bool:
    """Whether only rdflib can run a query that calls these functions, with the extensions that are registered now."""
    if sparql.CUSTOM_EVALS:
        return True
    for name in functions:
        function, is_raw = _registered(name) if ":" in name else (None, False)
        # A raw function is handed rdflib's own context, and can read the graph through it.
        if is_raw and function is not operators.default_cast:
            return True
    return False


def call(iri: str, *arguments: Term) -> Term | None:
    """A registered function's value. One that is unknown, or that raises SPARQLError, has none."""
    return _evaluated(
        Expr("Function", operators.Function, iri=URIRef(iri), expr=list(map(to_node, arguments)))
    )


def calculate_with_times(operator: str, left: Term, right: Term) -> Term | None:
    """A time plus or minus a duration, or the duration between two times."""
    operands = {"expr": to_node(left), "op": [operator], "other": [to_node(right)]}
    try:
        return _evaluated(Expr("AdditiveExpression", operators.AdditiveExpression, **operands))
    except (ArithmeticError, TypeError, ValueError):
        return (
            None  # Python's times have fewer years than XSD's, and those with a zone and without do not mix.
        )


def _evaluated(expression: Expr) -> Term | None:
    value = expression.eval({})
    if isinstance(value, SPARQLError) or not isinstance(value, Identifier):
        return None
    return from_node(value)
