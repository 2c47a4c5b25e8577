"""Our tree as rdflib's algebra, with its joins in the order that was planned.

rdflib joins by evaluating the right side with the left's bindings in place. That is quick, but wrong wherever an
operator must not see a binding, as in a subquery with a LIMIT. So such a variable is renamed within the operator,
and compared afterwards. Each translated operator then gives exactly its solutions that agree with the bindings in
place, with those bindings added.
"""

import sys
from collections.abc import Iterable
from typing import Any

from rdflib import Variable
from rdflib.plugins.sparql import operators
from rdflib.plugins.sparql.parserutils import CompValue, Expr

from rdflib_timetravel._query.passes.graphs import needs_a_triple
from rdflib_timetravel._query.passes.renaming import all_variables, renamed
from rdflib_timetravel._query.rdflib_engine.operators import SkolemWatch, guarded, node_of
from rdflib_timetravel._query.rdflib_engine.repeated_paths import RepeatedPath
from rdflib_timetravel._query.tree import (
    FALSE,
    TRUE,
    Aggregate,
    Call,
    Exists,
    Expression,
    Extend,
    Filter,
    FreshVariables,
    Group,
    InGraph,
    Join,
    LeftJoin,
    Minus,
    Operator,
    PathPattern,
    Query,
    Select,
    Triple,
    Union,
    Values,
    Var,
    conjuncts,
    variables_in,
)

_Variables = frozenset[Var]
_NONE: _Variables = frozenset()
_AGGREGATES = {"GROUP_CONCAT": "GroupConcat"}


def to_algebra(query: Query, root: Operator, given: _Variables, watch: SkolemWatch) -> CompValue:
    """The algebra of a query whose tree is `root`. The `given` variables are those of `initBindings`."""
    if not given:
        root = _without_idle_projection(root)
    pattern = _Translator(given, watch).translated(root, _NONE, _NONE)
    columns = [node_of(variable) for variable in query.select.columns]
    if query.form == "CONSTRUCT":
        # rdflib takes an empty template for that of CONSTRUCT WHERE.
        template = query.template or [Triple(Var("?.s"), Var("?.p"), Var("?.o"))]
        return CompValue("ConstructQuery", p=pattern, template=list(map(_nodes_of, template)))
    return CompValue(
        f"{query.form.title()}Query", p=pattern, PV=columns + list(map(node_of, query.described))
    )


def _without_idle_projection(root: Operator) -> Operator:
    """A quarter of rdflib's time for a basic graph pattern goes to projecting its solutions, even on all variables."""
    if not isinstance(root, Select) or root.order or root.is_distinct or root.is_sliced:
        return root
    parts = root.child.parts if isinstance(root.child, Join) else (root.child,)
    is_basic = all(isinstance(part, Triple) for part in parts)
    return root.child if is_basic and set(root.child.variables) <= set(root.columns) else root


def is_evaluated_whole(operator: Operator) -> bool:
    """Whether no binding can narrow an operator, so that rdflib should evaluate it once, and first."""
    return bool(operator.children) and not operator.bindable


class _Translator:
    """In each method, `bound` holds the variables that may have a value when the operator is evaluated.

    `constants` holds those of them that an enclosing EXISTS has substituted, which the operator is meant to see.
    """

    def __init__(self, given: _Variables, watch: SkolemWatch) -> None:
        self._given = given
        self._watch = watch
        self._fresh = FreshVariables("t")

    def translated(self, operator: Operator, bound: _Variables, constants: _Variables) -> CompValue:
        clashing = sorted(_must_not_see(operator, bound, constants) - self._given)
        if not clashing:
            return self._translated(operator, bound, constants)
        names = {variable: self._fresh() for variable in clashing}
        algebra = self._translated(renamed(operator, names), bound, constants)
        for variable, other in names.items():
            if variable in operator.variables:
                agreeing = self._filter(algebra, _are_compatible(variable, other), _NONE)
                algebra = self._extend(agreeing, variable, other, bound)
        return algebra

    def _translated(self, operator: Operator, bound: _Variables, constants: _Variables) -> CompValue:
        match operator:
            case Triple() | PathPattern():
                return _basic_pattern([operator])
            case Values():
                return _values(operator)
            case Join():
                return self._join(operator, bound, constants)
            case Union():
                return _union([self.translated(branch, bound, constants) for branch in operator.branches])
            case LeftJoin():
                return self._left_join(operator, bound, constants)
            case Minus():
                return self._minus(operator, bound, constants)
            case InGraph():
                child = self.translated(operator.child, bound, constants)
                if not isinstance(operator.name, Var) and not needs_a_triple(operator.child):
                    # rdflib would find solutions even in a graph that does not exist.
                    has_a_triple = Exists(Triple(self._fresh(), self._fresh(), self._fresh()))
                    child = _lazy_join(self._filter(_basic_pattern([]), has_a_triple, _NONE), child)
                return CompValue("Graph", term=node_of(operator.name), p=child)
            case Filter():
                algebra = self.translated(operator.child, bound, constants)
                for condition in conjuncts(operator.condition):
                    algebra = self._filter(algebra, condition, bound.union(operator.variables))
                return algebra
            case Extend():
                child = self.translated(operator.child, bound, constants)
                return self._extend(child, operator.variable, operator.value, bound.union(operator.variables))
        assert isinstance(operator, Group | Select)
        translate = self._group if isinstance(operator, Group) else self._select
        algebra = translate(operator, self.translated(operator.child, bound, constants))  # type: ignore[arg-type]
        # These two drop the bindings that were in place, and a join puts them back.
        return _lazy_join(_basic_pattern([]), algebra) if bound else algebra

    def _join(self, join: Join, bound: _Variables, constants: _Variables) -> CompValue:
        algebra = None
        known = bound
        for parts in _runs(join.parts, bound | self._given):
            if isinstance(parts, list):
                right = _basic_pattern(parts)
                known = known.union(*[part.variables for part in parts])
            elif algebra is not None and not bound and is_evaluated_whole(parts):
                algebra = self._joined_whole(algebra, parts)
                known = known.union(parts.variables)
                continue
            else:
                right = self.translated(parts, known, constants)
                known = known.union(parts.variables)
            algebra = right if algebra is None else _lazy_join(algebra, right)
        return _basic_pattern([]) if algebra is None else algebra

    def _joined_whole(self, left: CompValue, right: Operator) -> CompValue:
        """This join makes a set of its right side. So each row there is given a node of its own, to keep repeats."""
        unique = Expr("Builtin_BNODE", operators.Builtin_BNODE)
        rows = CompValue(
            "Extend", p=self.translated(right, _NONE, _NONE), expr=unique, var=node_of(self._fresh())
        )
        return CompValue("Join", p1=left, p2=rows)

    def _left_join(self, operator: LeftJoin, bound: _Variables, constants: _Variables) -> CompValue:
        left = self.translated(operator.left, bound, constants)
        right = self.translated(operator.right, bound.union(operator.left.variables), constants)
        # rdflib would hide from the condition any variable that was bound further out.
        for condition in conjuncts(operator.condition):
            right = self._filter(right, condition, bound.union(operator.variables))
        # If the left side listed its variables, rdflib would try the right side again for each row with no match.
        if "_vars" in left:
            left = _lazy_join(_basic_pattern([]), left)
        return CompValue("LeftJoin", p1=left, p2=right, expr=node_of(TRUE))

    def _minus(self, operator: Minus, bound: _Variables, constants: _Variables) -> CompValue:
        """rdflib compares each row of a MINUS with each on its right, but it looks up the pattern of a NOT EXISTS."""
        left, right = operator.left, operator.right
        algebra = self.translated(left, bound, constants)
        common = [variable for variable in right.variables if variable in left.variables]
        if not common:
            return algebra
        is_always_shared = not left.certain.isdisjoint(right.certain)
        if not bound and not self._given and (is_evaluated_whole(right) or not is_always_shared):
            return CompValue("Minus", p1=algebra, p2=self.translated(right, _NONE, _NONE))
        known = bound.union(left.variables)
        if is_always_shared:
            pattern = self.translated(right, known, constants)
        else:
            names = {variable: self._fresh() for variable in common}
            pattern = self.translated(renamed(right, names), known, constants)
            shared = [
                Call("IF", (Call("BOUND", (one,)), Call("BOUND", (other,)), FALSE))
                for one, other in names.items()
            ]
            for condition in [*map(_are_compatible, names, names.values()), Call("||", (FALSE, *shared))]:
                pattern = self._filter(pattern, condition, _NONE)
        is_kept = guarded(Call("!", (Exists(right),)), lambda _: pattern, self._watch)
        return CompValue("Filter", p=algebra, expr=is_kept, no_isolated_scope=True)

    def _expression(self, expression: Expression, visible: _Variables) -> Expr:
        return guarded(expression, lambda pattern: self.translated(pattern, visible, visible), self._watch)

    def _filter(self, child: CompValue, condition: Expression, visible: _Variables) -> CompValue:
        return CompValue("Filter", p=child, expr=self._expression(condition, visible), no_isolated_scope=True)

    def _extend(self, child: CompValue, variable: Var, value: Expression, visible: _Variables) -> CompValue:
        expression = self._expression(value, visible)
        return CompValue(
            "Extend", p=child, expr=expression, var=node_of(variable), _vars=set(map(node_of, visible))
        )

    def _group(self, group: Group, child: CompValue) -> CompValue:
        if any(aggregate.argument is None and aggregate.is_distinct for _, aggregate in group.aggregates):
            child = _project(
                child, [variable for variable in group.child.variables if not variable.is_hidden]
            )
        # rdflib keeps a key only as a sample, and gives one row of nothing if there are no groups.
        samples = [(self._fresh(), Aggregate("SAMPLE", key)) for key in group.keys]
        aggregates = [*group.aggregates, *samples]
        count = next((variable for variable, aggregate in aggregates if aggregate.name == "COUNT"), None)
        if group.keys and count is None:
            count = self._fresh()
            aggregates.append((count, Aggregate("COUNT", None)))
        grouping = CompValue("Group", p=child, expr=list(map(node_of, group.keys)) or None)
        algebra = CompValue("AggregateJoin", p=grouping, A=[self._aggregate(*each) for each in aggregates])
        if count is not None and group.keys:
            algebra = self._filter(algebra, Call("BOUND", (count,)), _NONE)
        for key, (sample, _) in zip(group.keys, samples, strict=True):
            algebra = self._extend(algebra, key, sample, _NONE)
        return algebra

    def _aggregate(self, variable: Var, aggregate: Aggregate) -> CompValue:
        argument: Any = "*" if aggregate.argument is None else node_of(aggregate.argument)
        if aggregate.name == "GROUP_CONCAT" and aggregate.argument is not None:
            # With DISTINCT, it can skip an expression that has no value, but not a variable.
            argument = self._expression(aggregate.argument, _NONE)
        return CompValue(
            "Aggregate_" + _AGGREGATES.get(aggregate.name, aggregate.name.title()),
            vars=argument,
            distinct=aggregate.is_distinct,
            separator=aggregate.separator,
            res=node_of(variable),
        )

    def _select(self, select: Select, algebra: CompValue) -> CompValue:
        if select.order:
            keys = [
                CompValue("OrderCondition", expr=node_of(variable), order="DESC" if is_descending else None)
                for variable, is_descending in select.order
            ]
            algebra = CompValue("OrderBy", p=algebra, expr=keys)
        algebra = _project(algebra, select.columns)
        if select.is_distinct:
            algebra = CompValue("Distinct", p=algebra)
        if select.is_sliced:
            most = sys.maxsize // 2
            length = None if select.limit is None else min(select.limit, most)
            algebra = CompValue("Slice", p=algebra, start=min(select.offset, most), length=length)
        return algebra


def _must_not_see(operator: Operator, bound: _Variables, constants: _Variables) -> _Variables:
    """Those of the bound variables whose values would change what an operator itself does."""
    if not bound or not operator.children or isinstance(operator, Join | Union):
        return _NONE
    if isinstance(operator, InGraph):
        return _NONE if needs_a_triple(operator.child) else bound.intersection(variables_in([operator.name]))
    harmless = operator.children[0].certain
    if isinstance(operator, Select):
        harmless = operator.certain & constants if operator.is_sliced else operator.certain
    elif isinstance(operator, Group):
        harmless = harmless.intersection(operator.keys)
    else:
        harmless |= constants - {operator.variable if isinstance(operator, Extend) else None}
    return (bound & all_variables(operator)) - harmless


def _runs(parts: Iterable[Operator], bound: _Variables) -> list[list[Triple | PathPattern] | Operator]:
    """The parts of a join, with neighbouring triples in lists. Each list is a basic graph pattern, which is quicker.

    rdflib sorts one by how many of each triple's terms are unbound at its start. A list ends where that would change
    our order.
    """
    runs: list[list[Triple | PathPattern] | Operator] = []
    known = before_run = bound
    for part in parts:
        run = runs[-1] if runs else None
        if not isinstance(part, Triple | PathPattern):
            runs.append(part)
        elif isinstance(run, list) and _unbound(run[-1], before_run) <= _unbound(part, before_run):
            run.append(part)
        else:
            runs.append([part])
            before_run = known
        known |= part.certain
    return runs


def _unbound(triple: Triple | PathPattern, bound: _Variables) -> int:
    predicate = triple.predicate if isinstance(triple, Triple) else None
    return sum(
        isinstance(slot, Var) and slot not in bound for slot in (triple.subject, predicate, triple.object)
    )


def _nodes_of(triple: Triple | PathPattern) -> tuple[Any, Any, Any]:
    if isinstance(triple, Triple):
        predicate = node_of(triple.predicate)
    else:
        is_between_variables = isinstance(triple.subject, Var) and isinstance(triple.object, Var)
        predicate = RepeatedPath(triple.path, checks_nodes=is_between_variables and not triple.trusts_ends)
    return node_of(triple.subject), predicate, node_of(triple.object)


def _basic_pattern(triples: list[Triple | PathPattern]) -> CompValue:
    return CompValue("BGP", triples=list(map(_nodes_of, triples)))


def _values(values: Values) -> CompValue:
    rows: list[dict[Variable, Any]] = []
    for row in values.rows:
        cells = zip(values.columns, row, strict=True)
        rows.append({node_of(variable): node_of(term) for variable, term in cells if term is not None})
    return CompValue("ToMultiSet", p=CompValue("values", res=rows))


def _lazy_join(left: CompValue, right: CompValue) -> CompValue:
    return CompValue("Join", p1=left, p2=right, lazy=True)


def _union(branches: list[CompValue]) -> CompValue:
    """A balanced tree, so that many branches do not nest deeply."""
    if len(branches) == 1:
        return branches[0]
    middle = len(branches) // 2
    return CompValue("Union", p1=_union(branches[:middle]), p2=_union(branches[middle:]))


def _project(child: CompValue, variables: Iterable[Var]) -> CompValue:
    return CompValue("Project", p=child, PV=set(map(node_of, variables)))


def _are_compatible(one: Var, other: Var) -> Expression:
    """Whether two variables have the same value, or one has none. rdflib's `||` fails on an unbound variable."""
    if_both = Call("IF", (Call("BOUND", (other,)), Call("SAMETERM", (one, other)), TRUE))
    return Call("IF", (Call("BOUND", (one,)), if_both, TRUE))
