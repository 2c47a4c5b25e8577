"""Choosing the order of each join, and where its filters stand in that order.

Each part is evaluated for the rows of those before it. So a plan is cheap if it starts from the part with the fewest
rows, and goes on to parts that share a variable with what is bound. An index can count a pattern's rows. For any
other source, and for how many rows each binding will bring, there are only the guesses below.
"""

from collections.abc import Callable, Iterable
from math import prod
from typing import NamedTuple

from rdflib_timetravel._ocdm.terms import is_typed
from rdflib_timetravel._ocdm.vocabulary import RDF
from rdflib_timetravel._query.passes.filters import can_act_on
from rdflib_timetravel._query.passes.path_rules import may_be_empty
from rdflib_timetravel._query.tree import (
    Expression,
    Filter,
    Group,
    Join,
    Operator,
    PathPattern,
    Repeat,
    Select,
    Triple,
    Union,
    Values,
    Var,
    conjunction,
    conjuncts,
    filtered,
    joined,
    patterns_in,
    walk,
    with_patterns,
)

#: Counts the rows that match a triple's constants, up to a most. It gives None if the source cannot tell.
Counter = Callable[[Triple, int], int | None]
_Bound = frozenset[Var]

# Counting stops at the first of these that one of a join's triples stays under, so it costs less than the plan will.
_COUNTING_LIMITS = (256, 8192, 262_144)
# The guessed rows of a triple, by whether its subject, predicate and object are constants.
_GUESSED_ROWS = {
    (True, True, True): 1,
    (True, True, False): 2,
    (True, False, True): 2,
    (True, False, False): 20,
    (False, True, True): 200,
    (False, False, True): 400,
    (False, True, False): 100_000,
    (False, False, False): 10_000_000,
}
# The guessed rows for one binding, by which of the three are known.
_GUESSED_MATCHES = {
    (True, True, True): 0.5,
    (True, True, False): 1.5,
    (True, False, True): 0.7,
    (True, False, False): 15,
    (False, True, True): 4,
    (False, False, True): 10,
    (False, True, False): 50_000,
}
# A class has many more members than any other object has referrers.
_MEMBERS_OF_A_CLASS = 50_000
_STEPS_OF_A_PATH = 4
# A join of more parts than this is tried only from its smallest.
_MOST_STARTS = 8


def order_joins(
    root: Operator,
    count: Counter | None = None,
    *,
    stops_early: bool = False,
    given: Iterable[Var] = (),
    goes_first: Callable[[Operator], bool] = lambda _: False,
) -> Operator:
    """The tree with each join in order. Without `count`, the order depends on the query alone.

    The variables that are `given` will have values before it starts. `goes_first` tells the parts that an engine
    cannot look up.
    """
    limits = _COUNTING_LIMITS[:1] if stops_early else _COUNTING_LIMITS
    return _Planner(count, limits, frozenset(given), goes_first).planned(root, frozenset(), frozenset())


def handed_in(operator: Operator, bound: _Bound, outer: _Bound) -> _Bound:
    """Those of some bound variables whose values an operator is evaluated for.

    `outer` holds those that an enclosing EXISTS has substituted, which count as constants everywhere within it.
    """
    if isinstance(operator, Select) and operator.is_sliced:
        return bound & outer & operator.certain & operator.child.bindable
    if isinstance(operator, Select | Group | Values) or not outer:
        return bound & operator.bindable
    own = set(operator.variables).difference(*[child.variables for child in operator.children])
    return bound & (operator.bindable | ((outer & operator.mentioned) - own))


class _Order(NamedTuple):
    cost: float
    parts: list[Operator]


class _Planner:
    def __init__(
        self,
        count: Counter | None,
        limits: tuple[int, ...],
        given: _Bound,
        goes_first: Callable[[Operator], bool],
    ) -> None:
        self._goes_first = goes_first
        self._given = given
        self._count = count
        self._limits = limits
        self._counted: dict[Triple, float] = {}
        self._descriptions: dict[Operator, list[str]] = {}

    def planned(self, operator: Operator, bound: _Bound, outer: _Bound) -> Operator:
        bound = handed_in(operator, bound, outer)
        if isinstance(operator, Select | Group):
            outer &= bound
        if isinstance(operator, Join):
            return self._join(operator.parts, [], bound, outer)
        if isinstance(operator, Filter) and isinstance(operator.child, Join):
            return self._join(operator.child.parts, conjuncts(operator.condition), bound, outer)
        if not operator.children:
            return operator
        children = []
        known = bound
        for child in operator.children:
            children.append(self.planned(child, known, outer))
            if not isinstance(operator, Union):
                known |= child.certain
        return operator.rebuilt(children, self._planned_expression(operator.expression, known))

    def _planned_expression(self, expression: Expression | None, bound: _Bound) -> Expression | None:
        if not patterns_in(expression):
            return expression
        return with_patterns(expression, lambda pattern: self.planned(pattern, bound, bound))

    def _join(
        self, parts: tuple[Operator, ...], conditions: list[Expression], bound: _Bound, outer: _Bound
    ) -> Operator:
        steps: list[Operator] = []
        known = bound
        ordered = self._ordered(parts, bound | self._given)
        for number, part in enumerate(ordered, 1):
            steps.append(self.planned(part, known, outer))
            known |= part.certain
            if not conditions or number == len(ordered):
                continue
            done = joined(steps)
            ready = [each for each in conditions if can_act_on(each, done) and not patterns_in(each)]
            if ready:
                steps = [filtered(done, ready)]
                conditions = [each for each in conditions if each not in ready]
        # An EXISTS is costly, so it comes last, and after the other conditions.
        conditions.sort(key=lambda condition: bool(patterns_in(condition)))
        return filtered(joined(steps), conjuncts(self._planned_expression(conjunction(conditions), known)))

    def _ordered(self, parts: tuple[Operator, ...], bound: _Bound) -> list[Operator]:
        if len(parts) < 2:
            return list(parts)
        first: list[Operator] = [part for part in parts if self._goes_first(part)]
        first += [part for part in parts if _is_first_values(part)]
        known = bound.union(*[part.certain for part in first])
        others = sorted([part for part in parts if part not in first], key=self._description)
        starts = [part for part in others if not known.isdisjoint(part.variables)]
        if not starts and len(others) > 1:
            self._count_rows(others)
        starts = sorted(starts or others, key=lambda part: self._rows(part, known))
        if len(others) > _MOST_STARTS:
            starts = starts[:1]
        orders = [self._greedy(start, others, known) for start in starts]
        return first + (min(orders, key=lambda order: order.cost).parts if orders else [])

    def _greedy(self, start: Operator, parts: list[Operator], known: _Bound) -> _Order:
        """From one part, go on each time to the connected part that brings the fewest rows."""
        order: list[Operator] = []
        waiting = list(parts)
        rows, cost = 1.0, 0.0
        part = start
        while True:
            matches = self._rows(part, known)
            if not known.isdisjoint(part.variables) and known.isdisjoint(part.bindable):
                cost += self._rows(part, frozenset())  # It is evaluated whole, and then matched.
            # Each row is looked up, and each match becomes a row.
            cost += rows + rows * matches
            rows = min(rows * matches, 1e100)
            order.append(part)
            waiting.remove(part)
            known |= part.certain
            if not waiting:
                return _Order(cost, order)
            connected = [each for each in waiting if not known.isdisjoint(each.variables)]
            part = min(connected or waiting, key=lambda each: self._rows(each, known))

    def _description(self, operator: Operator) -> list[str]:
        """What breaks ties, so that the order in which a query was typed does not."""
        if operator not in self._descriptions:
            leaves = [each for each in walk(operator) if not each.children]
            self._descriptions[operator] = sorted(
                repr(leaf) for leaf in leaves if not isinstance(leaf, Values)
            )
        return self._descriptions[operator]

    def _count_rows(self, parts: list[Operator]) -> None:
        if self._count is None:
            return
        triples = [each for part in parts for each in walk(part) if isinstance(each, Triple)]
        for most in self._limits:
            for triple in triples:
                count = self._count(triple, most)
                if count is None:
                    return
                self._counted[triple] = count if count < most else 4 * most + _guessed_rows(triple) ** 0.5
            if any(self._rows(part, frozenset()) < most for part in parts):
                return

    def _rows(self, operator: Operator, known: _Bound) -> float:
        """About how many rows an operator has for one binding of the known variables."""
        if isinstance(operator, Triple):
            return self._rows_of_triple(operator, known)
        if isinstance(operator, PathPattern):
            ends = (operator.subject, operator.object)
            if may_be_empty(operator.path) and all(isinstance(end, Var) and end not in known for end in ends):
                return _GUESSED_ROWS[False, False, False]  # It matches every node of the graph.
            path = operator.path.path if isinstance(operator.path, Repeat) else operator.path
            step = Triple(operator.subject, path if isinstance(path, str) else "", operator.object)
            return _STEPS_OF_A_PATH * self._rows_of_triple(step, known)
        if isinstance(operator, Values):
            return len(operator.rows) if known.isdisjoint(operator.columns) else min(len(operator.rows), 0.4)
        if isinstance(operator, Union):
            return sum(self._rows(branch, known) for branch in operator.branches)
        if isinstance(operator, Join):
            return self._rows_of_join(operator, known)
        if isinstance(operator, Group) and known.issuperset(operator.keys):
            return 1
        rows = self._rows(operator.children[0], known.intersection(operator.variables))
        if isinstance(operator, Select) and operator.limit is not None:
            return min(rows, operator.limit)
        return rows / 2 if isinstance(operator, Filter | Group) else rows

    def _rows_of_join(self, join: Join, known: _Bound) -> float:
        factors = []
        for part in sorted(
            join.parts, key=lambda part: (known.isdisjoint(part.variables), len(part.variables))
        ):
            factors.append(self._rows(part, known))
            known |= part.certain
        return prod(factors)

    def _rows_of_triple(self, triple: Triple, known: _Bound) -> float:
        rows = self._counted[triple] if triple in self._counted else _guessed_rows(triple)
        slots = (triple.subject, triple.predicate, triple.object)
        if not any(isinstance(slot, Var) and slot in known for slot in slots):
            return rows
        has_subject, has_predicate, has_object = (
            not isinstance(slot, Var) or slot in known for slot in slots
        )
        if triple.predicate == RDF + "type" and not has_subject:
            return min(rows, _MEMBERS_OF_A_CLASS)
        return min(rows, _GUESSED_MATCHES[has_subject, has_predicate, has_object])


def _guessed_rows(triple: Triple) -> float:
    subject, predicate, value, _ = (not isinstance(slot, Var) for slot in triple.slots)
    if triple.predicate == RDF + "type" and not subject:
        return _MEMBERS_OF_A_CLASS if value else 10 * _MEMBERS_OF_A_CLASS
    return _GUESSED_ROWS[subject, predicate, value]


def _is_first_values(part: Operator) -> bool:
    """A single row only narrows the rest. A typed literal must reach the source, which knows what it matches."""
    if not isinstance(part, Values):
        return False
    return len(part.rows) < 2 or any(term and is_typed(term) for row in part.rows for term in row)
