"""Our expressions as rdflib's, each of which is evaluated by rdflib's own function."""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from rdflib import URIRef, Variable
from rdflib.plugins.sparql import operators
from rdflib.plugins.sparql.parserutils import CompValue, Expr, value
from rdflib.plugins.sparql.sparql import SPARQLError

from rdflib_timetravel._ocdm.skolem import is_skolem
from rdflib_timetravel._ocdm.terms import to_node
from rdflib_timetravel._query.passes.filters import is_extension
from rdflib_timetravel._query.tree import Call, Exists, Expression, Operator, Slot, Var, parts_of

_NAMES = {
    "SAMETERM": "sameTerm",
    "ISIRI": "isIRI",
    "ISBLANK": "isBLANK",
    "ISLITERAL": "isLITERAL",
    "ISNUMERIC": "isNUMERIC",
}
_PARAMETERS = {
    "REGEX": ("text", "pattern", "flags"),
    "SUBSTR": ("arg", "start", "length"),
    "REPLACE": ("arg", "pattern", "replacement", "flags"),
}
_UNARY = {"!": "UnaryNot", "PLUS": "UnaryPlus", "MINUS": "UnaryMinus"}
_LOGICAL = {"&&": "ConditionalAndExpression", "||": "ConditionalOrExpression"}
_ARITHMETIC = {**dict.fromkeys("+-", "AdditiveExpression"), **dict.fromkeys("*/", "MultiplicativeExpression")}
_COMPARISONS = ("=", "!=", "<", ">", "<=", ">=")

TERM_TESTS: dict[str, Callable[[Any, Any], Any]] = {
    "Builtin_isBLANK": operators.Builtin_isBLANK,
    "Builtin_isIRI": operators.Builtin_isIRI,
    "Builtin_isURI": operators.Builtin_isIRI,
}


class SkolemWatch:
    """Notices when `isBlank` or `isIRI` is asked about a skolem IRI, which was a blank node in its file."""

    met_skolem_iri = False

    def term_test(self, name: str, argument: Any) -> Expr:
        def evaluate(expression: Any, context: Any) -> Any:
            # The argument is evaluated only once, since it may be costly or give another value each time.
            node = expression.arg
            if isinstance(node, URIRef) and is_skolem(node):
                self.met_skolem_iri = True
            return TERM_TESTS[name](SimpleNamespace(arg=node), context)

        return Expr(name, evaluate, arg=argument)


def node_of(slot: Slot) -> Any:
    return Variable(slot.name) if isinstance(slot, Var) else to_node(slot)


def guarded(expression: Expression, pattern_of: Callable[[Operator], CompValue], watch: SkolemWatch) -> Expr:
    """rdflib's expression for one of ours.

    Some of rdflib's functions raise one of Python's errors for an argument of the wrong type. In a better order they
    can meet rows that they would not have met, so that counts as an error in the expression, as SPARQL says.
    """
    inner = _translated(expression, pattern_of, watch)
    calls = [part.name for part in parts_of(expression) if isinstance(part, Call)]
    faults = () if any(map(is_extension, calls)) else (ArithmeticError, AttributeError, TypeError, ValueError)

    def evaluate(_: Any, solution: Any) -> Any:
        try:
            return value(solution, inner)
        except faults as error:
            raise SPARQLError(str(error)) from error

    return Expr("Guarded", evaluate)


def _translated(
    expression: Expression, pattern_of: Callable[[Operator], CompValue], watch: SkolemWatch
) -> Any:
    if isinstance(expression, str):
        return node_of(expression)
    if isinstance(expression, Exists):
        exists = _expr("Builtin_EXISTS")
        # As an item, the pattern would be evaluated as if it were an argument.
        exists.graph = pattern_of(expression.pattern)
        return exists
    arguments = [_translated(argument, pattern_of, watch) for argument in expression.arguments]
    if ":" in expression.name:
        return _expr("Function", iri=URIRef(expression.name), expr=arguments or None)
    return _operator(expression.name, arguments) or _built_in(expression.name, arguments, watch)


def _operator(name: str, arguments: list[Any]) -> Expr | None:
    if name in _UNARY:
        return _expr(_UNARY[name], expr=arguments[0])
    if name in _LOGICAL:
        return _expr(_LOGICAL[name], expr=arguments[0], other=arguments[1:])
    if name in _ARITHMETIC:
        return _expr(_ARITHMETIC[name], expr=arguments[0], op=[name], other=arguments[1:])
    if name in _COMPARISONS:
        return _expr("RelationalExpression", expr=arguments[0], op=name, other=arguments[1])
    if name in ("IN", "NOT IN"):
        return _expr("RelationalExpression", expr=arguments[0], op=name, other=arguments[1:])
    return None


def _built_in(name: str, arguments: list[Any], watch: SkolemWatch) -> Expr:
    its_name = "Builtin_" + _NAMES.get(name, name)
    if its_name in TERM_TESTS:
        return watch.term_test(its_name, *arguments)
    if name in ("CONCAT", "COALESCE"):
        return _expr(its_name, arg=arguments)
    parameters = _PARAMETERS.get(name, ("arg",) if len(arguments) == 1 else ("arg1", "arg2", "arg3"))
    return _expr(its_name, **dict(zip(parameters, arguments, strict=False)))


def _expr(name: str, **values: Any) -> Expr:
    return Expr(name, getattr(operators, name), **values)
