"""A plan as text: one line for each step, in the order in which the steps are taken."""

from collections.abc import Callable, Iterator

from rdflib_timetravel._query.passes.join_order import handed_in
from rdflib_timetravel._query.tree import (
    Aggregate,
    Choice,
    Excluding,
    Exists,
    Expression,
    Extend,
    Filter,
    Group,
    InGraph,
    Inverse,
    Join,
    LeftJoin,
    Minus,
    Operator,
    Path,
    PathPattern,
    Select,
    SequencePath,
    Slot,
    Triple,
    Union,
    Values,
    Var,
    conjuncts,
    patterns_in,
)

_INFIX = ("&&", "||", "=", "!=", "<", ">", "<=", ">=", "+", "-", "*", "/")
_PREFIX = {"!": "!", "PLUS": "+", "MINUS": "-"}
_MOST_ROWS_SHOWN = 5
_Bound = frozenset[Var]


def explained(root: Operator, show_term: Callable[[str], str]) -> list[str]:
    return list(_Explainer(show_term).steps(root, frozenset()))


def _indented(lines: Iterator[str]) -> Iterator[str]:
    return ("    " + line for line in lines)


class _Explainer:
    def __init__(self, show_term: Callable[[str], str]) -> None:
        self._show_term = show_term

    def steps(self, operator: Operator, bound: _Bound) -> Iterator[str]:
        """`bound` holds the variables whose values the operator is handed."""
        if not operator.children:
            yield self._leaf(operator, bound)
        elif isinstance(operator, Join):
            known = bound
            for position, part in enumerate(operator.parts):
                if position and part.children and not isinstance(part, Union):
                    yield "join with"
                    yield from _indented(self._within(part, known))
                else:
                    yield from self._within(part, known)
                known = known.union(part.variables)
        elif isinstance(operator, Union):
            for position, branch in enumerate(operator.branches):
                yield "or" if position else "either"
                yield from _indented(self._within(branch, bound))
        elif isinstance(operator, InGraph):
            yield f"in the graph {self._slot(operator.name)}"
            yield from _indented(self._within(operator.child, bound))
        else:
            first = operator.children[0]
            yield from self._within(first, bound)
            yield from self._after(operator, bound.union(first.variables))

    def _within(self, operator: Operator, bound: _Bound) -> Iterator[str]:
        return self.steps(operator, handed_in(operator, bound, frozenset()))

    def _leaf(self, operator: Operator, bound: _Bound) -> str:
        if isinstance(operator, Values):
            shown = operator.rows[:_MOST_ROWS_SHOWN]
            rows = [" ".join(self._slot(term) if term else "UNDEF" for term in row) for row in shown]
            if len(operator.rows) > len(shown):
                rows.append(f"and {len(operator.rows) - len(shown):,} more")
            return f"take {' '.join(operator.columns)} from {', '.join(rows) or 'no values'}"
        if not isinstance(operator, Triple | PathPattern):
            return "take one empty row"
        is_triple = isinstance(operator, Triple)
        middle = self._slot(operator.predicate) if isinstance(operator, Triple) else self._path(operator.path)
        text = f"{self._slot(operator.subject)} {middle} {self._slot(operator.object)}"
        if operator.graph is not None:
            text += f" in the graph {self._slot(operator.graph)}"
        if keys := [variable for variable in operator.variables if variable in bound]:
            return f"{'look up' if is_triple else 'follow'} {text} for each {' '.join(keys)}"
        return f"{'scan' if is_triple else 'follow'} {text}"

    def _after(self, operator: Operator, bound: _Bound) -> Iterator[str]:
        """What an operator does with the rows of its first child."""
        if isinstance(operator, LeftJoin | Minus):
            yield "optional" if isinstance(operator, LeftJoin) else "minus"
            yield from _indented(self._within(operator.right, bound))
            yield from _indented(self._filters(operator.expression, bound.union(operator.right.variables)))
        elif isinstance(operator, Filter):
            yield from self._filters(operator.condition, bound)
        elif isinstance(operator, Extend):
            yield f"bind {operator.variable} to {self._expression(operator.value)}"
            yield from self._patterns(operator.value, bound)
        elif isinstance(operator, Group):
            results = "".join(
                f", {_aggregate(aggregate)} as {name}" for name, aggregate in operator.aggregates
            )
            yield (f"group by {' '.join(operator.keys)}" if operator.keys else "group all rows") + results
        elif isinstance(operator, Select):
            yield from _modifiers(operator)

    def _filters(self, condition: Expression | None, bound: _Bound) -> Iterator[str]:
        for conjunct in conjuncts(condition):
            yield f"filter {self._expression(conjunct)}"
            yield from self._patterns(conjunct, bound)

    def _patterns(self, expression: Expression, bound: _Bound) -> Iterator[str]:
        for pattern in patterns_in(expression):
            yield from _indented(self._within(pattern, bound))

    def _slot(self, slot: Slot) -> str:
        return slot if isinstance(slot, Var) else self._show_term(slot)

    def _expression(self, expression: Expression) -> str:
        if isinstance(expression, str):
            return self._slot(expression)
        if isinstance(expression, Exists):
            return "EXISTS"
        name, arguments = expression.name, list(map(self._expression, expression.arguments))
        if name in _INFIX:
            return f"({f' {name} '.join(arguments)})"
        if name in _PREFIX:
            return _PREFIX[name] + arguments[0]
        if name in ("IN", "NOT IN"):
            return f"({arguments[0]} {name} ({', '.join(arguments[1:])}))"
        return f"{self._show_term(name) if ':' in name else name}({', '.join(arguments)})"

    def _path(self, path: Path) -> str:
        if isinstance(path, str):
            return self._show_term(path)
        if isinstance(path, Inverse):
            return "^" + self._path(path.path)
        if isinstance(path, SequencePath):
            return f"({'/'.join(map(self._path, path.steps))})"
        if isinstance(path, Choice):
            return f"({'|'.join(map(self._path, path.options))})"
        if isinstance(path, Excluding):
            return f"!({'|'.join(map(self._path, path.predicates))})"
        return self._path(path.path) + path.modifier


def _aggregate(aggregate: Aggregate) -> str:
    return f"{aggregate.name}({'DISTINCT ' * aggregate.is_distinct}{aggregate.argument or '*'})"


def _modifiers(select: Select) -> Iterator[str]:
    if select.order:
        yield "sort by " + " ".join(
            f"DESC({name})" if is_descending else name for name, is_descending in select.order
        )
    if select.columns:
        yield f"select {'distinct ' * select.is_distinct}{' '.join(select.columns)}"
    if select.offset:
        yield f"skip {select.offset}"
    if select.limit is not None:
        yield f"keep {select.limit}"
