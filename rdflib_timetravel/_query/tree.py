"""A query as an immutable tree of operators, and which variables each operator binds.

The operators are those of SPARQL 1.1 Query, section 18. Constants are plain terms, as in `_ocdm/terms.py`.
Operators are equal only to themselves, so that they can be keys while a query runs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain
from typing import Literal, NamedTuple, TypeAlias

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.terms import XSD, Term, literal

TRUE = literal("true", XSD + "boolean")
FALSE = literal("false", XSD + "boolean")


class Var(str):
    """A variable, with its question mark. One that the user did not write has a dot after that."""

    __slots__ = ()

    @property
    def name(self) -> str:
        return self[1:]

    @property
    def is_hidden(self) -> bool:
        return self.startswith("?.")


#: A constant or a variable. A `Var` is a string too, so it is told by its class.
Slot: TypeAlias = Term | Var
Variables: TypeAlias = tuple[Var, ...]


def variables_in(slots: Iterable[object]) -> Variables:
    """The variables among some slots, each once and in order."""
    return tuple(dict.fromkeys(slot for slot in slots if isinstance(slot, Var)))


# Expressions.


class Call(NamedTuple):
    """An operator such as "&&", a built-in function in capitals, or a function that an IRI names."""

    name: str
    arguments: tuple["Expression", ...]


#: A function that only plans call. It gives the same term for any two values that are equal.
JOIN_KEY = "JOIN_KEY"


class Exists(NamedTuple):
    pattern: "Operator"


Expression: TypeAlias = Slot | Call | Exists


def parts_of(expression: Expression) -> Iterator[Expression]:
    """An expression and all within it, but for the patterns of EXISTS."""
    yield expression
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from parts_of(argument)


def mentioned_in(expression: Expression | None) -> frozenset[Var]:
    """The variables on which an expression's value can depend."""
    found: set[Var] = set()
    for part in () if expression is None else parts_of(expression):
        if isinstance(part, Var):
            found.add(part)
        elif isinstance(part, Exists):
            found |= part.pattern.mentioned
    return frozenset(found)


def rewritten(expression: Expression, rewrite: Callable[[Expression], Expression]) -> Expression:
    """An expression with each part passed through a function, the innermost first."""
    if isinstance(expression, Call):
        expression = Call(expression.name, tuple(rewritten(each, rewrite) for each in expression.arguments))
    return rewrite(expression)


def conjuncts(expression: Expression | None) -> list[Expression]:
    """The conditions that must all be true for a filter to keep a row."""
    if expression is None:
        return []
    if isinstance(expression, Call) and expression.name == "&&":
        return [part for argument in expression.arguments for part in conjuncts(argument)]
    return [expression]


def conjunction(conditions: list[Expression]) -> Expression | None:
    if len(conditions) > 1:
        return Call("&&", tuple(conditions))
    return conditions[0] if conditions else None


class Aggregate(NamedTuple):
    """A set function over one variable, or over whole solutions for COUNT(*)."""

    #: COUNT, SUM, AVG, MIN, MAX, SAMPLE or GROUP_CONCAT.
    name: str
    argument: Var | None
    is_distinct: bool = False
    separator: str = " "


# Property paths. A path of one predicate is its IRI.


class Inverse(NamedTuple):
    path: "Path"


class SequencePath(NamedTuple):
    """`a/b`"""

    steps: tuple["Path", ...]


class Choice(NamedTuple):
    """`a|b`"""

    options: tuple["Path", ...]


class Excluding(NamedTuple):
    """`!(a|b)`, forwards only."""

    predicates: tuple[Term, ...]


class Repeat(NamedTuple):
    path: "Path"
    #: "*", "+" or "?".
    modifier: str


Path: TypeAlias = Term | Inverse | SequencePath | Choice | Excluding | Repeat


# Operators.


class Operator:
    """A graph pattern, or a step that is applied to the solutions of one."""

    @property
    def children(self) -> tuple["Operator", ...]:
        return ()

    @property
    def expression(self) -> Expression | None:
        return None

    def rebuilt(self, children: list["Operator"], expression: Expression | None) -> "Operator":  # noqa: ARG002
        """The same operator on other children, and with another expression."""
        return self

    @cached_property
    def variables(self) -> Variables:
        """The variables that are in scope: those that a solution may bind."""
        return variables_in(chain.from_iterable(child.variables for child in self.children))

    @cached_property
    def certain(self) -> frozenset[Var]:
        """The variables that every solution binds."""
        return self.children[0].certain if self.children else frozenset(self.variables)

    @cached_property
    def mentioned(self) -> frozenset[Var]:
        """The variables that stand anywhere within it, but for those that a subquery hides."""
        within = [child.mentioned for child in self.children]
        return mentioned_in(self.expression).union(self.variables, *within)

    @cached_property
    def bindable(self) -> frozenset[Var]:
        """The variables whose values can be handed in from a join, to the same effect as joining afterwards."""
        if not self.children:
            return frozenset(self.variables)
        return self.children[0].certain & self.children[0].bindable


@dataclass(frozen=True, eq=False)
class Triple(Operator):
    subject: Slot
    predicate: Slot
    object: Slot
    #: None for the active graph.
    graph: Slot | None = None

    @property
    def slots(self) -> tuple[Slot, Slot, Slot, Slot | None]:
        return self.subject, self.predicate, self.object, self.graph

    @cached_property
    def variables(self) -> Variables:
        return variables_in(self.slots)


@dataclass(frozen=True, eq=False)
class PathPattern(Operator):
    """After the pass that expands paths, its path is always a `Repeat`."""

    subject: Slot
    path: Path
    object: Slot
    graph: Term | None = None
    #: Whether a value that is handed in for one of its ends matches a path of no length without being looked up.
    trusts_ends: bool = False

    @cached_property
    def variables(self) -> Variables:
        return variables_in((self.subject, self.object))


@dataclass(frozen=True, eq=False)
class Values(Operator):
    columns: Variables
    #: None stands for UNDEF.
    rows: tuple[tuple[Term | None, ...], ...]

    @cached_property
    def variables(self) -> Variables:
        return self.columns

    @cached_property
    def certain(self) -> frozenset[Var]:
        undefined = {
            name for row in self.rows for name, term in zip(self.columns, row, strict=True) if term is None
        }
        return frozenset(self.columns) - undefined

    @cached_property
    def bindable(self) -> frozenset[Var]:
        return frozenset()


@dataclass(frozen=True, eq=False)
class Join(Operator):
    """Its parts are evaluated in order. With no parts, it has one solution that binds nothing."""

    parts: tuple[Operator, ...] = ()

    @property
    def children(self) -> tuple[Operator, ...]:
        return self.parts

    def rebuilt(self, children: list[Operator], expression: Expression | None) -> Operator:  # noqa: ARG002
        return Join(tuple(children))

    @cached_property
    def certain(self) -> frozenset[Var]:
        return frozenset().union(*[part.certain for part in self.parts])

    @cached_property
    def bindable(self) -> frozenset[Var]:
        return frozenset(self.variables)


@dataclass(frozen=True, eq=False)
class Union(Operator):
    branches: tuple[Operator, ...]

    @property
    def children(self) -> tuple[Operator, ...]:
        return self.branches

    def rebuilt(self, children: list[Operator], expression: Expression | None) -> Operator:  # noqa: ARG002
        return Union(tuple(children))

    @cached_property
    def certain(self) -> frozenset[Var]:
        return frozenset.intersection(*[branch.certain for branch in self.branches])

    @cached_property
    def bindable(self) -> frozenset[Var]:
        return frozenset(self.variables)


@dataclass(frozen=True, eq=False)
class LeftJoin(Operator):
    left: Operator
    right: Operator
    condition: Expression | None = None

    @property
    def children(self) -> tuple[Operator, ...]:
        return self.left, self.right

    @property
    def expression(self) -> Expression | None:
        return self.condition

    def rebuilt(self, children: list[Operator], expression: Expression | None) -> Operator:
        left, right = children
        return LeftJoin(left, right, expression)


@dataclass(frozen=True, eq=False)
class Minus(Operator):
    left: Operator
    right: Operator

    @property
    def children(self) -> tuple[Operator, ...]:
        return self.left, self.right

    def rebuilt(self, children: list[Operator], expression: Expression | None) -> Operator:  # noqa: ARG002
        return Minus(*children)

    @cached_property
    def variables(self) -> Variables:
        return self.left.variables


@dataclass(frozen=True, eq=False)
class _Unary(Operator):
    child: Operator

    @property
    def children(self) -> tuple[Operator, ...]:
        return (self.child,)

    def rebuilt(self, children: list[Operator], expression: Expression | None) -> Operator:  # noqa: ARG002
        return replace(self, child=children[0])


@dataclass(frozen=True, eq=False)
class Filter(_Unary):
    condition: Expression

    @property
    def expression(self) -> Expression:
        return self.condition

    def rebuilt(self, children: list[Operator], expression: Expression | None) -> Operator:
        return children[0] if expression is None else Filter(children[0], expression)


@dataclass(frozen=True, eq=False)
class Extend(_Unary):
    """BIND. Its variable is not in scope in its child."""

    variable: Var
    value: Expression

    @property
    def expression(self) -> Expression:
        return self.value

    def rebuilt(self, children: list[Operator], expression: Expression | None) -> Operator:
        return Extend(children[0], self.variable, self.value if expression is None else expression)

    @cached_property
    def variables(self) -> Variables:
        return (*self.child.variables, self.variable)

    @cached_property
    def certain(self) -> frozenset[Var]:
        is_constant = isinstance(self.value, str) and not isinstance(self.value, Var)
        if is_constant or (isinstance(self.value, Var) and self.value in self.child.certain):
            return self.child.certain | {self.variable}
        return self.child.certain


@dataclass(frozen=True, eq=False)
class InGraph(_Unary):
    """GRAPH"""

    name: Slot

    @cached_property
    def variables(self) -> Variables:
        return variables_in((self.name, *self.child.variables))

    @cached_property
    def certain(self) -> frozenset[Var]:
        return self.child.certain.union(variables_in([self.name]))

    @cached_property
    def bindable(self) -> frozenset[Var]:
        return (self.child.certain & self.child.bindable) - {self.name}


@dataclass(frozen=True, eq=False)
class Group(_Unary):
    """One solution for each group: its keys, and a variable for each aggregate. With no keys there is one group."""

    keys: Variables
    aggregates: tuple[tuple[Var, Aggregate], ...]

    @cached_property
    def variables(self) -> Variables:
        return (*self.keys, *[variable for variable, _ in self.aggregates])

    @cached_property
    def certain(self) -> frozenset[Var]:
        counts = [variable for variable, aggregate in self.aggregates if aggregate.name == "COUNT"]
        return self.child.certain.intersection(self.keys).union(counts)

    @cached_property
    def bindable(self) -> frozenset[Var]:
        return (self.child.certain & self.child.bindable).intersection(self.keys)


class SortKey(NamedTuple):
    variable: Var
    is_descending: bool


@dataclass(frozen=True, eq=False)
class Select(_Unary):
    """The solution modifiers, which apply in the order of these fields: ORDER BY, projection, DISTINCT, the slice."""

    order: tuple[SortKey, ...] = ()
    columns: Variables = ()
    is_distinct: bool = False
    offset: int = 0
    limit: int | None = None

    @property
    def is_sliced(self) -> bool:
        return self.offset > 0 or self.limit is not None

    @cached_property
    def variables(self) -> Variables:
        return self.columns

    @cached_property
    def certain(self) -> frozenset[Var]:
        return self.child.certain.intersection(self.columns)

    @cached_property
    def mentioned(self) -> frozenset[Var]:
        return frozenset(self.columns)

    @cached_property
    def bindable(self) -> frozenset[Var]:
        return frozenset() if self.is_sliced else self.certain & self.child.bindable


def joined(parts: Iterable[Operator]) -> Operator:
    listed = tuple(parts)
    return listed[0] if len(listed) == 1 else Join(listed)


def filtered(child: Operator, conditions: list[Expression]) -> Operator:
    condition = conjunction(conditions)
    return child if condition is None else Filter(child, condition)


def patterns_in(expression: Expression | None) -> list[Operator]:
    """The patterns of the EXISTS in an expression."""
    if expression is None:
        return []
    return [part.pattern for part in parts_of(expression) if isinstance(part, Exists)]


def walk(operator: Operator) -> Iterator[Operator]:
    """An operator and all beneath it, those within EXISTS included."""
    waiting = [operator]
    while waiting:
        current = waiting.pop()
        yield current
        waiting += reversed([*current.children, *patterns_in(current.expression)])


@contextmanager
def within_the_stack() -> Iterator[None]:
    """Hundreds of OPTIONALs or joins in a row stand as deep in the tree as if they were nested."""
    try:
        yield
    except RecursionError:
        raise UsageError(
            "cannot evaluate the query: it has too many patterns or operators in a row"
        ) from None


def with_patterns(
    expression: Expression | None, rewrite: Callable[[Operator], Operator]
) -> Expression | None:
    """An expression with the pattern of each EXISTS passed through a function."""
    if expression is None:
        return None
    return rewritten(
        expression, lambda part: Exists(rewrite(part.pattern)) if isinstance(part, Exists) else part
    )


def with_children(operator: Operator, rewrite: Callable[[Operator], Operator]) -> Operator:
    """An operator with each child, and the pattern of each EXISTS, passed through a function."""
    if not operator.children:
        return operator
    children = [rewrite(child) for child in operator.children]
    return operator.rebuilt(children, with_patterns(operator.expression, rewrite))


def transformed(operator: Operator, rule: Callable[[Operator], Operator]) -> Operator:
    """A tree with a rule applied to each operator, the innermost first."""
    return rule(with_children(operator, lambda child: transformed(child, rule)))


class FreshVariables:
    """Makes hidden variables. Each maker has its own kind, so that no two make the same."""

    def __init__(self, kind: str) -> None:
        self._kind = kind
        self._made = 0

    def __call__(self) -> Var:
        self._made += 1
        return Var(f"?.{self._kind}{self._made}")


# Whole queries.


class GraphChoice(NamedTuple):
    """The graphs that a query reads. None stands for all of them."""

    default: frozenset[Term] | None = None
    named: frozenset[Term] | None = None


@dataclass(frozen=True, eq=False)
class Query:
    form: Literal["SELECT", "ASK", "CONSTRUCT", "DESCRIBE"]
    select: Select
    #: What FROM and FROM NAMED say, if there are any.
    dataset: GraphChoice | None = None
    #: That of a CONSTRUCT. Its blank nodes are constants.
    template: tuple[Triple, ...] = ()
    #: The IRIs that a DESCRIBE names.
    described: tuple[Term, ...] = ()
    base: str = ""
    #: The prefixes that it declares, and those that it uses without declaring them.
    declared: Mapping[str, str] = field(default_factory=dict)
    borrowed: Mapping[str, str] = field(default_factory=dict)
    #: Whether it has SERVICE, which the tree leaves out.
    has_service: bool = False

    @cached_property
    def functions(self) -> frozenset[str]:
        """The names of all the operators and functions that it calls."""
        expressions = [operator.expression for operator in walk(self.select)]
        parts = chain.from_iterable(parts_of(each) for each in expressions if each is not None)
        return frozenset(part.name for part in parts if isinstance(part, Call))
