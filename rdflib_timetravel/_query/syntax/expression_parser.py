"""Parsing expressions: rules 110 to 128 of SPARQL's grammar."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from rdflib_timetravel._query.syntax.tokens import Tokens
from rdflib_timetravel._query.tree import (
    Aggregate,
    Call,
    Exists,
    Expression,
    FreshVariables,
    Operator,
    Var,
)

_WITH_ONE_ARGUMENT = (
    "STR LANG DATATYPE IRI ABS CEIL FLOOR ROUND STRLEN UCASE LCASE ENCODE_FOR_URI YEAR MONTH DAY HOURS MINUTES"
    " SECONDS TIMEZONE TZ MD5 SHA1 SHA256 SHA384 SHA512 ISIRI ISBLANK ISLITERAL ISNUMERIC"
)
_WITH_TWO_ARGUMENTS = "LANGMATCHES CONTAINS STRSTARTS STRENDS STRBEFORE STRAFTER STRLANG STRDT SAMETERM"
#: The fewest and the most arguments of each built-in function.
_ARGUMENTS: dict[str, tuple[int, float]] = {
    **dict.fromkeys(["RAND", "NOW", "UUID", "STRUUID"], (0, 0)),
    **dict.fromkeys(_WITH_ONE_ARGUMENT.split(), (1, 1)),
    **dict.fromkeys(_WITH_TWO_ARGUMENTS.split(), (2, 2)),
    "BNODE": (0, 1),
    "CONCAT": (0, math.inf),
    "COALESCE": (0, math.inf),
    "IF": (3, 3),
    "REGEX": (2, 3),
    "SUBSTR": (2, 3),
    "REPLACE": (3, 4),
}
_SYNONYMS = {"URI": "IRI", "ISURI": "ISIRI"}
_AGGREGATES = ("COUNT", "SUM", "AVG", "MIN", "MAX", "SAMPLE", "GROUP_CONCAT")
_CALLS = (*_ARGUMENTS, *_SYNONYMS, *_AGGREGATES, "BOUND", "EXISTS", "NOT")
_COMPARISONS = ("=", "!=", "<", ">", "<=", ">=")
_UNARY = {"!": "!", "+": "PLUS", "-": "MINUS"}


class Aggregation:
    """The aggregates that one SELECT has been found to use. Each stands in its expression as a hidden variable."""

    def __init__(self) -> None:
        self.aggregates: dict[Aggregate, Var] = {}
        #: The variable that holds each argument which is not itself a variable.
        self.arguments: list[tuple[Var, Expression]] = []


class ExpressionParser(ABC):
    def __init__(self, tokens: Tokens) -> None:
        self.tokens = tokens
        self.fresh = FreshVariables("")
        #: Set while an aggregate may stand.
        self.aggregation: Aggregation | None = None

    @abstractmethod
    def group(self) -> Operator:
        """A group graph pattern."""

    def sees_constraint(self) -> bool:
        return self.tokens.sees("(", *_CALLS) or self.tokens.sees_iri()

    def constraint(self) -> Expression:
        """An expression in parentheses, or a call."""
        if not self.sees_constraint():
            self.tokens.expected("an expression in parentheses, or a function")
        if self.tokens.sees_iri():
            return Call(self.tokens.iri(), self._arguments())
        return self._primary()

    def expression(self) -> Expression:
        return self._series("||", lambda: self._series("&&", self._comparison))

    def _series(self, operator: str, operand: Callable[[], Expression]) -> Expression:
        operands = [operand()]
        while self.tokens.accept(operator):
            operands.append(operand())
        return operands[0] if len(operands) == 1 else Call(operator, tuple(operands))

    def _comparison(self) -> Expression:
        tokens = self.tokens
        left = self._sum()
        if tokens.sees(*_COMPARISONS):
            return Call(tokens.take().symbol, (left, self._sum()))
        if tokens.accept("IN"):
            return Call("IN", (left, *self._arguments()))
        if tokens.accept("NOT"):
            tokens.expect("IN")
            return Call("NOT IN", (left, *self._arguments()))
        return left

    def _sum(self) -> Expression:
        tokens = self.tokens
        total = self._product(self._unary())
        while True:
            if tokens.sees("+", "-"):
                total = Call(tokens.take().symbol, (total, self._product(self._unary())))
            elif tokens.sees_signed_number():
                # In `?a -1` the sign has become part of the number.
                number = tokens.literal()
                sign, unsigned = number[1], number[0] + number[2:]
                total = Call(sign, (total, self._product(unsigned)))
            else:
                return total

    def _product(self, product: Expression) -> Expression:
        while self.tokens.sees("*", "/"):
            product = Call(self.tokens.take().symbol, (product, self._unary()))
        return product

    def _unary(self) -> Expression:
        if self.tokens.sees(*_UNARY):
            return Call(_UNARY[self.tokens.take().symbol], (self._primary(),))
        return self._primary()

    def _primary(self) -> Expression:
        tokens = self.tokens
        if tokens.sees("variable"):
            return tokens.variable()
        if tokens.sees_literal():
            return tokens.literal()
        if tokens.accept("("):
            expression = self.expression()
            tokens.expect(")")
            return expression
        if tokens.sees_iri():
            iri = tokens.iri()
            return Call(iri, self._arguments()) if tokens.sees("(") else iri
        if not tokens.sees(*_CALLS):
            tokens.expected("an expression")
        return self._built_in()

    def _built_in(self) -> Expression:
        tokens = self.tokens
        if tokens.sees(*_AGGREGATES):
            return self._aggregate()
        token = tokens.take()
        name = _SYNONYMS.get(token.symbol, token.symbol)
        if name == "EXISTS":
            return Exists(self.group())
        if name == "NOT":
            tokens.expect("EXISTS")
            return Call("!", (Exists(self.group()),))
        if name == "BOUND":
            tokens.expect("(")
            variable = tokens.variable()
            tokens.expect(")")
            return Call(name, (variable,))
        arguments = self._arguments()
        fewest, most = _ARGUMENTS[name]
        if not fewest <= len(arguments) <= most:
            wanted = str(fewest) if fewest == most else f"{fewest} or {most}"
            tokens.fail(f"the number of arguments of {name} must be {wanted}, not {len(arguments)}", token)
        return Call(name, arguments)

    def _arguments(self) -> tuple[Expression, ...]:
        tokens = self.tokens
        tokens.expect("(")
        if tokens.accept(")"):
            return ()
        arguments = [self.expression()]
        while tokens.accept(","):
            arguments.append(self.expression())
        tokens.expect(")", "',' or ')'")
        return tuple(arguments)

    def _aggregate(self) -> Var:
        tokens, aggregation = self.tokens, self.aggregation
        if aggregation is None:
            tokens.fail("an aggregate can stand only in SELECT, HAVING and ORDER BY, and not within another")
        name = tokens.take().symbol
        tokens.expect("(")
        is_distinct = tokens.accept("DISTINCT")
        argument = None
        if not (name == "COUNT" and tokens.accept("*")):
            self.aggregation = None
            argument = self.as_variable(self.expression(), aggregation.arguments)
            self.aggregation = aggregation
        separator = " "
        if name == "GROUP_CONCAT" and tokens.accept(";"):
            tokens.expect("SEPARATOR")
            tokens.expect("=")
            separator = tokens.string()
        tokens.expect(")")
        return self.aggregated(aggregation, Aggregate(name, argument, is_distinct, separator))

    def aggregated(self, aggregation: Aggregation, aggregate: Aggregate) -> Var:
        """The variable that holds an aggregate's value."""
        if aggregate not in aggregation.aggregates:
            aggregation.aggregates[aggregate] = self.fresh()
        return aggregation.aggregates[aggregate]

    def as_variable(self, expression: Expression, bindings: list[tuple[Var, Expression]]) -> Var:
        """A variable that holds an expression's value. If it is a new one, it is added to `bindings`."""
        if isinstance(expression, Var):
            return expression
        variable = self.fresh()
        bindings.append((variable, expression))
        return variable
