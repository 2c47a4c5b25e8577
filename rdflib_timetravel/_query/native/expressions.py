"""Compiling an expression into a function of a row. The function gives a term, or None for an error."""

import hashlib
import operator
import random
import re
import uuid
from collections.abc import Callable, Hashable, Mapping, Sequence
from datetime import UTC, datetime
from functools import cached_property, lru_cache, partial

from rdflib_timetravel._ocdm.skolem import is_skolem, to_blank, to_skolem
from rdflib_timetravel._ocdm.terms import XSD, Term, is_blank, is_iri, is_literal, is_typed, literal
from rdflib_timetravel._query.native import regexes, xsd
from rdflib_timetravel._query.native.functions import CASTS, FUNCTIONS, Function, simple_string, string_of
from rdflib_timetravel._query.native.xsd import boolean, truth_of
from rdflib_timetravel._query.passes.filters import is_predictable
from rdflib_timetravel._query.rdflib_engine import extensions
from rdflib_timetravel._query.syntax.tokens import resolved
from rdflib_timetravel._query.tree import FALSE, TRUE, Call, Exists, Expression, Var, parts_of
from rdflib_timetravel._timelines.scanning import Row, key_getter

Compiled = Callable[[Row], Term | None]
#: Where each variable, and the truth of each EXISTS, stands in a row.
Places = Mapping[Var | Exists, int]

_ORDERINGS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
# The data holds these functions' values as rdflib spells them, and an equal term must have the same spelling.
_RESPELT = frozenset({"STRDT", "TIMEZONE", *CASTS})
_NOT_IN_AN_IRI = re.compile(r'[\x00-\x20<>"{}|^`\\]')
_MOST_REMEMBERED = 20_000


class Expressions:
    """The expressions of one run of a query.

    Args:
        base: The query's base IRI.
        salt: Goes into the label of each new blank node.
        as_data: Spells a literal as the data would.
        restores_blank_nodes: Whether our skolem IRIs count as the blank nodes that they stand for.
    """

    def __init__(
        self, base: str, salt: str, as_data: Callable[[Term], Term], *, restores_blank_nodes: bool
    ) -> None:
        self._base = base
        self._salt = salt
        self._as_data = as_data
        self._restores = restores_blank_nodes
        self._value_of = lru_cache(_MOST_REMEMBERED)(xsd.value_of)
        self._regex = lru_cache(64)(regexes.compiled)
        self._solution: object = None
        self._variable: Var | None = None
        self._blank_nodes_made = 0
        #: Whether isBlank or isIRI was asked about a skolem IRI that is not restored.
        self.met_skolem_iri = False

    def begin_solution(self, identity: object, variable: Var) -> None:
        """Say which solution is about to be extended. BNODE makes its labels from that, so they do not vary by run."""
        self._solution = identity
        self._variable = variable
        self._blank_nodes_made = 0

    def new_blank_node(self, *origin: object) -> Term:
        """A blank node that is the same whenever what it comes from is."""
        return "_:n" + hashlib.blake2b(ascii((self._salt, origin)).encode(), digest_size=16).hexdigest()

    def is_blank(self, term: Term) -> bool:
        """Whether the user sees a term as a blank node."""
        return is_blank(term) or (self._restores and is_skolem(term))

    def sort_key(self, term: Term | None) -> tuple[int, object]:
        return xsd.sort_key(to_blank(term) if self._restores and term else term)

    def compile(self, expression: Expression, places: Places) -> Compiled:
        compiled = self._compiled(expression, places)
        if self._restores:
            compiled = _then(compiled, to_skolem)
        if not isinstance(expression, Call) or not is_predictable(expression):
            return compiled
        # Real data repeats its values, and looking a result up is much quicker than working it out.
        inputs = {
            places[part] for part in parts_of(expression) if isinstance(part, Var | Exists) and part in places
        }
        return _remembering(compiled, key_getter(sorted(inputs)))

    def _compiled(self, expression: Expression, places: Places) -> Compiled:
        if isinstance(expression, Var | Exists):
            if expression not in places:
                return lambda _: None
            get = operator.itemgetter(places[expression])
            return _then(get, to_blank) if self._restores else get
        if isinstance(expression, str):
            constant = to_blank(expression) if self._restores else expression
            constant = self._as_data(constant)
            return lambda _: constant
        arguments = [self._compiled(argument, places) for argument in expression.arguments]
        if expression.name in _FORMS:
            return _FORMS[expression.name](*arguments)
        if expression.name in ("IN", "NOT IN"):
            found = self._is_among(arguments[0], expression.arguments[1:], arguments[1:])
            return found if expression.name == "IN" else _not(found)
        compiled = _applying(self._function(expression.name, len(arguments)), arguments)
        return _then(compiled, self._as_data) if expression.name in _RESPELT else compiled

    def _is_among(
        self, value: Compiled, listed: Sequence[Expression], others: Sequence[Compiled]
    ) -> Compiled:
        """IN. An IRI is equal only to itself, so a list of them is a set."""
        if listed and all(
            isinstance(each, str) and not isinstance(each, Var) and is_iri(each) for each in listed
        ):
            iris = {other(()) for other in others}
            return _then(value, lambda term: TRUE if term in iris else FALSE)
        return _any_of(True, *[_applying(self._equal, [value, other]) for other in others])

    def _function(self, name: str, arguments: int) -> Function:
        if name in _ORDERINGS:
            return partial(self._ordered, _ORDERINGS[name])
        if name in ("+", "-", "*", "/"):
            return partial(self._calculate, name)
        if name in ("ISIRI", "ISBLANK"):
            return partial(self._watching, FUNCTIONS[name])
        own: dict[str, Function] = {
            "=": self._equal,
            "!=": self._unequal,
            "IRI": self._iri,
            "BNODE": self._blank_node,
            "REGEX": self._matches,
            "REPLACE": self._replace,
            "NOW": lambda: self._now,
            "RAND": lambda: xsd.term_of(xsd.Number(xsd.DOUBLE, random.random())),
            "UUID": lambda: uuid.uuid4().urn,
            "STRUUID": lambda: literal(str(uuid.uuid4())),
        }
        if name in CASTS:
            return CASTS[name] if arguments == 1 else lambda *_: None
        return own.get(name) or FUNCTIONS.get(name) or partial(extensions.call, name)

    def _equal(self, left: Term, right: Term) -> Term | None:
        if not (is_typed(left) or is_typed(right)):
            return TRUE if left == right else FALSE
        return boolean(xsd.are_equal(self._value_of(left), self._value_of(right)))

    def _unequal(self, left: Term, right: Term) -> Term | None:
        return _OPPOSITE[self._equal(left, right)]

    def _ordered(self, holds: Callable[[float, int], bool], left: Term, right: Term) -> Term | None:
        order = xsd.compare(self._value_of(left), self._value_of(right))
        return None if order is None else boolean(holds(order, 0))

    def _calculate(self, name: str, left: Term, right: Term) -> Term | None:
        first, second = self._value_of(left), self._value_of(right)
        if first.kind == second.kind == "number":
            number = xsd.calculate(name, first.content, second.content)
            return number and xsd.term_of(number)
        if (
            name in "+-"
            and isinstance(first.content, xsd.Time)
            and isinstance(second.content, xsd.Time | xsd.Duration)
        ):
            return extensions.calculate_with_times(name, left, right)
        return None

    def _watching(self, test: Function, term: Term) -> Term | None:
        if is_skolem(term):
            self.met_skolem_iri = True
        return test(term)

    def _iri(self, term: Term) -> Term | None:
        if not is_literal(term):
            return term if is_iri(term) else None
        text = simple_string(term)
        if text is None or _NOT_IN_AN_IRI.search(text):
            return None
        iri = resolved(text, self._base)
        return iri if iri and is_iri(iri) else None

    def _blank_node(self, label: Term | None = None) -> Term | None:
        if label is None:
            self._blank_nodes_made += 1
            return self.new_blank_node(self._solution, self._variable, self._blank_nodes_made)
        if simple_string(label) is None:
            return None
        return self.new_blank_node(self._solution, label)

    @cached_property
    def _now(self) -> Term:
        return literal(datetime.now(UTC).isoformat(), XSD + "dateTime")

    def _pattern(self, pattern: Term, flags: Term) -> re.Pattern[str] | None:
        text, letters = simple_string(pattern), simple_string(flags)
        return None if text is None or letters is None else self._regex(text, letters)

    def _matches(self, term: Term, pattern: Term, flags: Term = '""') -> Term | None:
        string, regex = string_of(term), self._pattern(pattern, flags)
        if string is None or regex is None:
            return None
        text, _ = string
        return TRUE if regex.search(text) else FALSE

    def _replace(self, term: Term, pattern: Term, replacement: Term, flags: Term = '""') -> Term | None:
        string, regex, new = string_of(term), self._pattern(pattern, flags), simple_string(replacement)
        if string is None or regex is None or new is None:
            return None
        text, language = string
        result = regexes.replaced(regex, text, new, is_literal="q" in flags)
        return None if result is None else literal(result, language=language)


_OPPOSITE: dict[Term | None, Term | None] = {TRUE: FALSE, FALSE: TRUE, None: None}


def _applying(function: Function, arguments: list[Compiled]) -> Compiled:
    """A function of the arguments' values, which is an error if one of them is."""
    if len(arguments) == 1:
        return _then(arguments[0], function)

    def apply(row: Row) -> Term | None:
        values = [argument(row) for argument in arguments]
        return None if None in values else function(*values)

    return apply


def _then(compiled: Compiled, function: Function) -> Compiled:
    def apply(row: Row) -> Term | None:
        value = compiled(row)
        return None if value is None else function(value)

    return apply


def _remembering(compiled: Compiled, key_of: Callable[[Row], Hashable]) -> Compiled:
    known: dict[Hashable, Term | None] = {}

    def apply(row: Row) -> Term | None:
        key = key_of(row)
        if key in known:
            return known[key]
        if len(known) > _MOST_REMEMBERED:
            known.clear()
        value = known[key] = compiled(row)
        return value

    return apply


# The forms that do not evaluate all their arguments, or that take an error for an answer.


def _any_of(decisive: bool, *operands: Compiled) -> Compiled:
    """`||` if True is decisive, and `&&` if False is. An error counts only if no operand decides."""

    def apply(row: Row) -> Term | None:
        result = boolean(not decisive)
        for operand in operands:
            truth = truth_of(operand(row))
            if truth is decisive:
                return boolean(decisive)
            if truth is None:
                result = None
        return result

    return apply


def _not(operand: Compiled) -> Compiled:
    return lambda row: _OPPOSITE[boolean(truth_of(operand(row)))]


def _if(condition: Compiled, when_true: Compiled, when_false: Compiled) -> Compiled:
    def apply(row: Row) -> Term | None:
        truth = truth_of(condition(row))
        if truth is None:
            return None
        return when_true(row) if truth else when_false(row)

    return apply


def _coalesce(*operands: Compiled) -> Compiled:
    def apply(row: Row) -> Term | None:
        for operand in operands:
            if (value := operand(row)) is not None:
                return value
        return None

    return apply


_FORMS: dict[str, Callable[..., Compiled]] = {
    "||": partial(_any_of, True),
    "&&": partial(_any_of, False),
    "!": _not,
    "IF": _if,
    "COALESCE": _coalesce,
    "BOUND": lambda operand: lambda row: boolean(operand(row) is not None),
}
