"""Evaluating a tree of operators. One moment is the case of a window with one moment in it.

Every operator is evaluated as a join with the rows that come before it. Where it can be, it is handed the distinct
values of those rows as a seed, a batch at a time, and so reads only what they can match.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain

from rdflib_timetravel._ocdm.intervals import Intervals, unite
from rdflib_timetravel._ocdm.scope import Pattern
from rdflib_timetravel._ocdm.terms import Term, is_typed
from rdflib_timetravel._query.native import joins
from rdflib_timetravel._query.native.aggregates import grouped
from rdflib_timetravel._query.native.closure import Steps
from rdflib_timetravel._query.native.expressions import Compiled, Expressions
from rdflib_timetravel._query.native.joins import Pairing, Solutions, by_bound_variables
from rdflib_timetravel._query.native.modifiers import Stopping, modified
from rdflib_timetravel._query.native.relations import (
    Relation,
    Window,
    coverage,
    distinct,
    gaps,
    in_batches,
    numbered_copies,
    seed_of,
)
from rdflib_timetravel._query.native.xsd import truth_of
from rdflib_timetravel._query.passes.graphs import constants_of, in_graph, required_patterns
from rdflib_timetravel._query.passes.join_order import handed_in, order_joins
from rdflib_timetravel._query.passes.path_rules import may_be_empty, step_of
from rdflib_timetravel._query.tree import (
    FALSE,
    TRUE,
    Call,
    Exists,
    Expression,
    Extend,
    Filter,
    FreshVariables,
    GraphChoice,
    Group,
    InGraph,
    Join,
    LeftJoin,
    Minus,
    Operator,
    PathPattern,
    Repeat,
    Select,
    Slot,
    Triple,
    Union,
    Values,
    Var,
    Variables,
    conjuncts,
    parts_of,
    variables_in,
    walk,
)
from rdflib_timetravel._timelines.scanning import (
    FIRST_TERM,
    SUBJECT,
    Key,
    QuadPattern,
    Row,
    Scanner,
    Table,
    key_getter,
    terms_of_key,
    tuple_getter,
)

#: The variables that an enclosing EXISTS has given values. They count as constants everywhere within it.
_Outer = frozenset[Var]
_Lookup = Callable[[Collection[Key]], Table]

_NONE: _Outer = frozenset()
_FROM, _TO = Var("?.from"), Var("?.to")
# The matches of so few rows are streamed, since each may have very many: think of the members of a class.
_FEW_ROWS = 8


class Evaluator:
    """Evaluates operators for one run of a query. A relation reads nothing until its batches are read."""

    def __init__(
        self, root: Operator, scanner: Scanner, window: Window, dataset: GraphChoice, expressions: Expressions
    ) -> None:
        self.window = window
        self.expressions = expressions
        self.as_data = scanner.as_data
        self.settled_from = scanner.needs_only_before
        self._root = root
        self._scanner = scanner
        self._dataset = dataset
        self._fresh = FreshVariables("e")
        self._steps: dict[tuple[PathPattern, bool], Steps] = {}
        self._graphs: dict[InGraph, dict[Term, Intervals]] = {}

    def solutions(self, operator: Operator) -> Relation:
        return self.join(seed_of((), [()], self.window), operator)

    def join(self, left: Relation, operator: Operator, outer: _Outer = _NONE) -> Relation:
        """The rows of a relation, each with every solution of an operator that is compatible with it."""
        if isinstance(operator, Join):
            for part in operator.parts:
                left = self.join(left, part, outer)
            return left
        if isinstance(operator, Triple):
            if left.is_seed and not left.columns:
                pattern = quad_pattern(operator, self._dataset)
                return Relation(operator.variables, operator.certain, self._scanner.scan(pattern))
        elif left.is_seed and handed_in(operator, left.certain, outer) == left.certain:
            return self._seeded(operator, left, outer & left.certain)
        columns = variables_in(left.columns + operator.variables)
        return Relation(
            columns, left.certain | operator.certain, self._joined(left, operator, outer, columns)
        )

    def _seeded(self, operator: Operator, seed: Relation, outer: _Outer) -> Relation:
        """An operator's solutions for a seed, all of whose variables can be handed in."""
        match operator:
            case Values():
                return self._values(operator)
            case PathPattern():
                return self._path(operator, seed)
            case Union():
                branches = [self.join(seed, branch, outer) for branch in operator.branches]
                return _concatenated(operator, seed, iter(branches))
            case LeftJoin():
                return self._left_join(self.join(seed, operator.left, outer), operator, outer)
            case Minus():
                return self._minus(self.join(seed, operator.left, outer), operator, outer)
            case Filter():
                return self._filtered(self.join(seed, operator.child, outer), operator.condition)
            case Extend():
                return self._extended(operator, seed, outer)
            case InGraph():
                return _concatenated(operator, seed, self._in_each_graph(operator, seed, outer))
            case Group():
                rows = self.join(seed, operator.child, outer)
                return grouped(rows, operator, self.window, self.expressions.sort_key)
            case Select():
                return self._selected(operator, seed, outer)
        raise AssertionError(operator)

    # Matching a left side with a right side.

    def _pairings(
        self, left: Relation, shared: Variables, lookup_for: Callable[[Variables], tuple[_Lookup, Variables]]
    ) -> Iterator[Pairing]:
        """The left's rows with their matches. Those that bind different variables are looked up apart."""
        lookups: dict[Variables, tuple[_Lookup, Variables]] = {}
        for batch in filter(None, left.batches):
            for bound, rows in by_bound_variables(left, batch, shared).items():
                if bound not in lookups:
                    lookups[bound] = lookup_for(bound)
                lookup, added = lookups[bound]
                key_of = key_getter(left.places(bound))
                yield Pairing(rows, key_of, lookup(dict.fromkeys(map(key_of, rows))), added)

    def _lookup(
        self,
        operator: Operator,
        outer: _Outer | None,
        bound: Variables,
        *,
        wants_values: bool = True,
        one_of: frozenset[Var] | None = None,
    ) -> tuple[_Lookup, Variables]:
        """A way to find an operator's solutions by the values of some variables, and the variables that they add.

        With no `outer`, the operator is the pattern of an EXISTS, and all that is bound counts as a constant in it.
        """
        added = tuple(each for each in operator.variables if each not in bound) if wants_values else ()
        if one_of is not None and one_of.isdisjoint(bound):
            return lambda _: {}, added
        if isinstance(operator, Triple) and bound:
            positions = [operator.slots.index(variable) for variable in bound]
            return partial(self._scanner.lookup, quad_pattern(operator, self._dataset), positions), added
        if not bound and not wants_values:
            held = coverage(self.solutions(operator).batches, self.window)
            return lambda _: {(): [(since, until, ()) for since, until in held]}, added
        constants = frozenset(bound) if outer is None else outer
        handed = handed_in(operator, frozenset(bound), constants)
        if one_of is not None:
            # MINUS must see which variables a solution binds by itself.
            handed &= operator.certain | constants
        solutions = Solutions(
            lambda seed: self.join(seed, operator, constants & handed),
            self.window,
            bound=bound,
            handed=tuple(variable for variable in bound if variable in handed),
            added=added,
            one_of=one_of,
        )
        return solutions.table, added

    def _joined(
        self,
        left: Relation,
        right: Operator,
        outer: _Outer,
        columns: Variables,
        *,
        keeps_unmatched: bool = False,
    ) -> Iterator[Sequence[Row]]:
        shared = _shared(left, right, outer)
        if isinstance(right, Triple) and not keeps_unmatched and left.certain.issuperset(shared):
            pairings = self._pairings_with_triple(left, right, shared)
        else:
            pairings = self._pairings(left, shared, partial(self._lookup, right, outer))
        for pairing in pairings:
            batches = joins.joined(pairing, keeps_unmatched=keeps_unmatched)
            if left.columns + pairing.added == columns:
                yield from batches
                continue
            # A variable that the left row did not bind takes its value from the match.
            places = {
                variable: place for place, variable in enumerate(left.columns + pairing.added, FIRST_TERM)
            }
            reshape = tuple_getter([0, 1, *[places[variable] for variable in columns]])
            for batch in batches:
                yield list(map(reshape, batch))

    def _pairings_with_triple(self, left: Relation, triple: Triple, shared: Variables) -> Iterator[Pairing]:
        pattern = quad_pattern(triple, self._dataset)
        positions = [triple.slots.index(variable) for variable in shared]
        has_subject = pattern.subject is not None or SUBJECT in positions
        key_of = key_getter(left.places(shared))
        lookup, added = self._lookup(triple, _NONE, shared)
        for rows in filter(None, left.batches):
            keys = dict.fromkeys(map(key_of, rows))
            if has_subject or len(rows) > _FEW_ROWS:
                yield Pairing(rows, key_of, lookup(keys), added)
                continue
            self._scanner.expect(pattern, positions, keys)
            for key in keys:
                for found in self._scanner.scan(
                    pattern.with_terms(positions, terms_of_key(key, len(shared)))
                ):
                    matches = [(row[0], row[1], row[FIRST_TERM:]) for row in found]
                    yield Pairing(rows, key_of, {key: matches}, added)

    def _left_join(self, left: Relation, operator: LeftJoin, outer: _Outer) -> Relation:
        columns = variables_in(left.columns + operator.right.variables)
        if operator.condition is None:
            batches = self._joined(left, operator.right, outer, columns, keeps_unmatched=True)
        else:
            batches = self._left_joined_if(left, operator.right, operator.condition, outer, columns)
        return Relation(columns, left.certain, batches)

    def _left_joined_if(
        self, left: Relation, right: Operator, condition: Expression, outer: _Outer, columns: Variables
    ) -> Iterator[Sequence[Row]]:
        """Each left row is numbered, so that it can be told when none of its matches met the condition."""
        number = self._fresh()
        padding = (None,) * (len(columns) - len(left.columns))
        waiting: list[Row] = []
        matched: dict[int, list[Row]] = defaultdict(list)
        unmatched: list[Row] = []

        def numbered() -> Iterator[list[Row]]:
            for batch in left.batches:
                waiting[:] = batch
                yield [(*row, position) for position, row in enumerate(batch)]
                # The join asks for the next batch only when it has given all the matches of this one.
                for position, row in enumerate(waiting):
                    rest = row[FIRST_TERM:] + padding
                    unmatched.extend([gap + rest for gap in gaps(row[0], row[1], matched.pop(position, ()))])

        numbered_left = Relation((*left.columns, number), left.certain, numbered())
        passed = self._filtered(self.join(numbered_left, right, outer), condition).projected(
            (*columns, number)
        )
        for batch in passed.batches:
            for row in batch:
                matched[row[-1]].append(row)
            yield [row[:-1] for row in batch] + unmatched
            unmatched.clear()
        yield unmatched

    def _minus(self, left: Relation, operator: Minus, outer: _Outer) -> Relation:
        common = frozenset(operator.left.variables).intersection(operator.right.variables)
        lookup_for = partial(self._lookup, operator.right, outer, wants_values=False, one_of=common)
        pairings = self._pairings(left, _shared(left, operator.right, outer), lookup_for)
        return Relation(left.columns, left.certain, (joins.split(pairing).unmatched for pairing in pairings))

    def _split_by(self, left: Relation, exists: Exists) -> Iterator[joins.Split]:
        pattern = exists.pattern
        lookup_for = partial(self._lookup, pattern, None, wants_values=False)
        return map(joins.split, self._pairings(left, _shared(left, pattern, pattern.mentioned), lookup_for))

    # Expressions.

    def _filtered(self, relation: Relation, condition: Expression) -> Relation:
        for conjunct in conjuncts(condition):
            relation = Relation(relation.columns, relation.certain, self._kept(relation, conjunct))
        return relation

    def _kept(self, relation: Relation, condition: Expression) -> Iterator[Sequence[Row]]:
        match condition:
            case Exists():
                yield from (split.matched for split in self._split_by(relation, condition))
            case Call("!", (Exists() as exists,)):
                yield from (split.unmatched for split in self._split_by(relation, exists))
            case _:
                wide, (value_of,) = self._compiled(relation, [condition])
                kept = ([row for row in batch if truth_of(value_of(row))] for batch in wide.batches)
                yield from wide._replace(batches=kept).projected(relation.columns).batches

    def _compiled(self, relation: Relation, expressions: list[Expression]) -> tuple[Relation, list[Compiled]]:
        """Functions for some expressions, and the relation that they read, which has a column for each EXISTS."""
        places: dict[Var | Exists, int] = {
            name: place for place, name in enumerate(relation.columns, FIRST_TERM)
        }
        for part in chain.from_iterable(map(parts_of, expressions)):
            if isinstance(part, Exists):
                places[part] = FIRST_TERM + len(relation.columns)
                batches = (
                    [(*row, TRUE) for row in split.matched] + [(*row, FALSE) for row in split.unmatched]
                    for split in self._split_by(relation, part)
                )
                relation = Relation((*relation.columns, self._fresh()), relation.certain, batches)
        return relation, [self.expressions.compile(expression, places) for expression in expressions]

    def _extended(self, operator: Extend, seed: Relation, outer: _Outer) -> Relation:
        """BINDs that follow each other extend one solution, within which BNODE gives one node for one text."""
        steps = [operator]
        while isinstance(child := steps[-1].child, Extend) and child.variable not in seed.columns:
            steps.append(child)
        relation = self.join(seed, steps[-1].child, outer)
        columns = relation.columns + tuple(step.variable for step in reversed(steps))
        identity = None
        if any(
            isinstance(part, Call) and part.name == "BNODE" for step in steps for part in parts_of(step.value)
        ):
            identity = self._fresh()
            relation = self._identified(relation, identity, operator)
        for step in reversed(steps):
            wide, (value_of,) = self._compiled(relation, [step.value])
            if identity is not None:
                (place,) = wide.places([identity])
                value_of = partial(self._in_solution, value_of, place, step.variable)
            relation = Relation((*wide.columns, step.variable), wide.certain, _with_values(wide, value_of))
        return relation._replace(certain=relation.certain | operator.certain).projected(columns)

    def _identified(self, relation: Relation, identity: Var, operator: Operator) -> Relation:
        """A relation with a column that tells each solution from every other, here and elsewhere in the query."""

        def rows() -> Iterator[Row]:
            place = self._places.get(operator, id(operator))
            for row in numbered_copies(relation.rows()):
                yield (*row[:-1], (place, row[FIRST_TERM:]))

        return Relation((*relation.columns, identity), relation.certain, in_batches(rows()))

    @cached_property
    def _places(self) -> dict[Operator, int]:
        return {operator: place for place, operator in enumerate(walk(self._root))}

    def _in_solution(self, value_of: Compiled, place: int, variable: Var, row: Row) -> Term | None:
        self.expressions.begin_solution(row[place], variable)
        return value_of(row)

    # The other operators.

    def _values(self, values: Values) -> Relation:
        as_data, interval = self.as_data, tuple(self.window)
        rows = [interval + tuple([term and as_data(term) for term in row]) for row in values.rows]
        is_seed = len(values.certain) == len(values.columns) and len(set(rows)) == len(rows) > 0
        return Relation(values.columns, values.certain, [rows], is_seed)

    def _selected(self, select: Select, seed: Relation, outer: _Outer) -> Relation:
        def rows_for(keys: Relation) -> Relation:
            relation = self.join(keys, select.child, outer)
            stopping = Stopping(
                self._scanner.reads_sparingly, self.settled_from if select is self._root else None
            )
            return modified(relation, select, self.window, self.expressions.sort_key, stopping)

        if not (select.is_sliced and seed.columns):
            return rows_for(seed)._replace(is_seed=False)
        # Within an EXISTS, each row outside it has a slice of its own.
        return _concatenated(select, seed, (rows_for(seed._replace(batches=[[row]])) for row in seed.rows()))

    def _in_each_graph(self, operator: InGraph, seed: Relation, outer: _Outer) -> Iterator[Relation]:
        name = operator.name
        for graph, held in self._graphs_for(operator).items():
            relation = self.join(seed, in_graph(operator.child, graph), outer)
            if isinstance(name, Var):
                relation = self.join(relation._replace(is_seed=False), Values((name,), ((graph,),)))
            table = {(): [(since, until, ()) for since, until in held]}
            pairings = (Pairing(batch, key_getter(()), table, ()) for batch in relation.batches)
            yield relation._replace(batches=chain.from_iterable(map(joins.joined, pairings)))

    def _graphs_for(self, operator: InGraph) -> dict[Term, Intervals]:
        """The graphs in which a GRAPH may have solutions, and when. A graph exists while it has a triple."""
        if operator not in self._graphs:
            found: dict[Term, set[tuple[int, int]]] = defaultdict(set)
            name = operator.name
            for pattern in required_patterns(operator.child):
                batches = self._scanner.scan(_in_dataset(pattern, name, self._dataset))
                if isinstance(name, Var):
                    for row in chain.from_iterable(batches):
                        found[row[-1]].add((row[0], row[1]))
                else:
                    found[name].update(coverage(batches, self.window))
            self._graphs[operator] = {graph: unite(found[graph]) for graph in sorted(found)}
        return self._graphs[operator]

    # Paths.

    def _path(self, pattern: PathPattern, seed: Relation) -> Relation:
        """It is followed from its subject if that is known, and else from its object."""
        known = [not isinstance(end, Var) or end in seed.columns for end in (pattern.subject, pattern.object)]
        # Only the source can tell which stored values a typed literal matches, so it must be looked up.
        objects = [pattern.object]
        if isinstance(pattern.object, Var) and known[1]:
            objects = list(map(key_getter(seed.places([pattern.object])), seed.rows()))
        is_forward = (known[0] or not known[1]) and not any(map(is_typed, objects))
        origin, target = (
            (pattern.subject, pattern.object) if is_forward else (pattern.object, pattern.subject)
        )
        origins: Collection[Term] | None = None
        if not isinstance(origin, Var):
            origins = [self.as_data(origin)]
        elif origin in seed.columns:
            origins = dict.fromkeys(map(key_getter(seed.places([origin])), seed.rows()))
        batches: Iterator[Sequence[Row]] = self._walks(pattern, origins, is_forward=is_forward)
        if not isinstance(target, Var):
            constant = self.as_data(target)
            batches = ([row for row in batch if row[-1] == constant] for batch in batches)
        elif target == origin:
            batches = ([row for row in batch if row[-1] == row[-2]] for batch in batches)
        ends = (origin if isinstance(origin, Var) else _FROM, target if target != origin else _TO)
        columns = variables_in([*ends, _TO])[:2]
        relation = Relation(columns, frozenset(columns), batches).projected(pattern.variables)
        if target == origin or target not in seed.columns:
            return relation
        key_of = key_getter(relation.places(seed.columns))
        keys = set(map(key_getter(seed.places(seed.columns)), seed.rows()))
        return relation._replace(
            batches=([row for row in batch if key_of(row) in keys] for batch in relation.batches)
        )

    def _walks(
        self, pattern: PathPattern, origins: Collection[Term] | None, *, is_forward: bool
    ) -> Iterator[Sequence[Row]]:
        """Rows of where a path begins and where it ends."""
        assert isinstance(pattern.path, Repeat)
        if (pattern, is_forward) not in self._steps:
            self._steps[pattern, is_forward] = Steps(self._step_reader(pattern, is_forward=is_forward))
        steps = self._steps[pattern, is_forward]
        has_no_length = may_be_empty(pattern.path)
        if has_no_length:
            yield [(*row, row[-1]) for row in self._nodes(pattern, origins)]
        repeats = pattern.path.modifier != "?"
        for some in in_batches(steps.origins() if origins is None else origins):
            yield from steps.reached(some, self.window, repeats=repeats, skips_origin=has_no_length)

    def _step_reader(
        self, pattern: PathPattern, *, is_forward: bool
    ) -> Callable[[Collection[Term] | None], Iterator[Row]]:
        step = step_of(pattern, *((_FROM, _TO) if is_forward else (_TO, _FROM)), self._fresh)
        if pattern.graph is not None:
            step = in_graph(step, pattern.graph)
        from_nodes = order_joins(step, given=[_FROM])

        def read(nodes: Collection[Term] | None) -> Iterator[Row]:
            if nodes is None:
                return self.solutions(order_joins(step)).projected((_FROM, _TO)).rows()
            seed = seed_of((_FROM,), zip(nodes), self.window)
            return self.join(seed, from_nodes).projected((_FROM, _TO)).rows()

        return read

    def _nodes(self, pattern: PathPattern, candidates: Collection[Term] | None) -> list[Row]:
        """Rows of the terms that a path of no length matches. Between two variables, those are the graph's nodes."""
        has_constant = not isinstance(pattern.subject, Var) or not isinstance(pattern.object, Var)
        if candidates is not None and (pattern.trusts_ends or has_constant):
            return [(*self.window, term) for term in candidates]
        predicate = self._fresh()
        outgoing = Triple(_FROM, predicate, _TO, pattern.graph)
        if candidates is None:
            rows = self.solutions(outgoing).rows()
            return distinct({(start, end, node): None for start, end, s, _, o in rows for node in (s, o)})
        as_subjects = self._split_by(seed_of((_FROM,), zip(candidates), self.window), Exists(outgoing))
        found: list[Row] = []
        for matched, unmatched in as_subjects:
            found += matched
            if unmatched:
                for split in self._split_by(
                    Relation((_TO,), frozenset([_TO]), [unmatched]), Exists(outgoing)
                ):
                    found += split.matched
        return found


def quad_pattern(triple: Triple, dataset: GraphChoice) -> QuadPattern:
    """What is scanned for a triple. Its rows have the triple's variables, in order."""
    return _in_dataset(constants_of(triple), triple.graph, dataset)


def _in_dataset(pattern: Pattern, graph: Slot | None, dataset: GraphChoice) -> QuadPattern:
    if graph is None:
        return QuadPattern(*pattern, dataset.default)
    if isinstance(graph, Var):
        return QuadPattern(*pattern, dataset.named, by_graph=True)
    is_readable = dataset.named is None or graph in dataset.named
    return QuadPattern(*pattern, frozenset([graph] if is_readable else []))


def _shared(left: Relation, right: Operator, outer: _Outer) -> Variables:
    """The columns on which the matches of a row depend."""
    constants = sorted((outer & right.mentioned).difference(right.variables))
    return tuple(variable for variable in (*right.variables, *constants) if variable in left.columns)


def _with_values(relation: Relation, value_of: Compiled) -> Iterator[list[Row]]:
    for batch in relation.batches:
        yield [(*row, value_of(row)) for row in batch]


def _concatenated(operator: Operator, seed: Relation, parts: Iterator[Relation]) -> Relation:
    """The rows of all the parts of an operator."""
    columns = variables_in(seed.columns + operator.variables)
    batches = (batch for part in parts for batch in part.projected(columns).batches)
    return Relation(columns, seed.certain | operator.certain, batches)
