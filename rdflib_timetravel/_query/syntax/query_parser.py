"""Parsing a query, and translating it as section 18.2 of SPARQL 1.1 Query says.

rdflib's parser is not used, since its tree has already lost some of what was written: the member of `!(^p)`,
the spelling of numbers, and the place of a mistake.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._query.syntax.expression_parser import Aggregation, ExpressionParser
from rdflib_timetravel._query.syntax.tokens import Tokens
from rdflib_timetravel._query.syntax.triple_parser import TriplesParser
from rdflib_timetravel._query.tree import (
    Aggregate,
    Call,
    Expression,
    Extend,
    GraphChoice,
    Group,
    InGraph,
    Join,
    LeftJoin,
    Minus,
    Operator,
    Query,
    Select,
    Slot,
    SortKey,
    Triple,
    Union,
    Values,
    Var,
    Variables,
    conjunction,
    filtered,
    joined,
    mentioned_in,
    variables_in,
)

_STARTS_OF_PATTERNS = ("{", "OPTIONAL", "MINUS", "GRAPH", "SERVICE", "FILTER", "BIND", "VALUES")


def parse_query(text: str, namespace_of: Callable[[str], str | None], base: str = "") -> Query:
    """The tree of a query. Raises QuerySyntaxError."""
    return QueryParser(Tokens(text, "query", namespace_of, base)).query()


@dataclass
class _Projection:
    """What a SELECT clause says."""

    #: None for `*`.
    columns: list[Var] | None = None
    computed: list[tuple[Var, Expression]] = field(default_factory=list)
    is_distinct: bool = False
    aggregation: Aggregation = field(default_factory=Aggregation)


class QueryParser(ExpressionParser):
    def __init__(self, tokens: Tokens) -> None:
        super().__init__(tokens)
        self.has_service = False

    def query(self) -> Query:
        tokens = self.tokens
        tokens.prologue()
        forms = {
            "SELECT": self._select,
            "ASK": self._ask,
            "CONSTRUCT": self._construct,
            "DESCRIBE": self._describe,
        }
        if not tokens.sees(*forms):
            tokens.expected("SELECT, ASK, CONSTRUCT or DESCRIBE")
        query = forms[tokens.take().symbol]()
        tokens.expect("end", "the end of the query")
        return replace(
            query,
            base=tokens.base,
            declared=tokens.declared,
            borrowed=tokens.borrowed,
            has_service=self.has_service,
        )

    # The four forms.

    def _select(self) -> Query:
        projection = self._projection()
        dataset = self.dataset("FROM")
        return Query("SELECT", self._modified(self._where(), projection), dataset)

    def _ask(self) -> Query:
        dataset = self.dataset("FROM")
        return Query("ASK", self._modified(self._where(), _Projection([])), dataset)

    def _construct(self) -> Query:
        if self.tokens.sees("{"):
            template = self._braced_template()
            dataset = self.dataset("FROM")
            where = self._where()
        else:
            dataset = self.dataset("FROM")
            self.tokens.expect("WHERE", "'{' or WHERE")
            template = self._braced_template()
            where = joined(map(as_pattern, template))
        columns = variables_in(slot for triple in template for slot in triple.slots)
        return Query("CONSTRUCT", self._modified(where, _Projection(list(columns))), dataset, tuple(template))

    def _describe(self) -> Query:
        tokens = self.tokens
        projection = _Projection()
        described = []
        if not tokens.accept("*"):
            slots = [self.variable_or_iri()]
            while tokens.sees("variable") or tokens.sees_iri():
                slots.append(self.variable_or_iri())
            projection.columns = list(variables_in(slots))
            described = [slot for slot in slots if not isinstance(slot, Var)]
        dataset = self.dataset("FROM")
        where = self._where() if tokens.sees("WHERE", "{") else Join()
        return Query("DESCRIBE", self._modified(where, projection), dataset, described=tuple(described))

    def variable_or_iri(self) -> Slot:
        if self.tokens.sees("variable"):
            return self.tokens.variable()
        if not self.tokens.sees_iri():
            self.tokens.expected("a variable or an IRI")
        return self.tokens.iri()

    def dataset(self, keyword: str) -> GraphChoice | None:
        default: list[Term] = []
        named: list[Term] = []
        while self.tokens.accept(keyword):
            graphs = named if self.tokens.accept("NAMED") else default
            graphs.append(self.tokens.iri())
        return GraphChoice(frozenset(default), frozenset(named)) if default or named else None

    def _where(self) -> Operator:
        self.tokens.accept("WHERE")
        return self.group()

    def _braced_template(self) -> list[Triple]:
        self.tokens.expect("{")
        template = self.template()
        self.tokens.expect("}", "'.' or '}'")
        return template

    def template(self) -> list[Triple]:
        """Triples with no paths, whose blank nodes are constants."""
        parser = TriplesParser(
            self.tokens, lambda label: f"_:{label or self.fresh().name}", takes_paths=False
        )
        parser.block()
        return [triple for triple in parser.found if isinstance(triple, Triple)]

    # Graph patterns.

    def group(self) -> Operator:
        return filtered(*self._group_and_filters())

    def _group_and_filters(self) -> tuple[Operator, list[Expression]]:
        tokens = self.tokens
        aggregation, self.aggregation = self.aggregation, None
        tokens.expect("{")
        filters: list[Expression] = []
        pattern: Operator
        if tokens.accept("SELECT"):
            projection = self._projection()
            pattern = self._modified(self._where(), projection)
            tokens.expect("}")
        else:
            pattern = self._group_content(filters)
        self.aggregation = aggregation
        return pattern, filters

    def _group_content(self, filters: list[Expression]) -> Operator:
        tokens = self.tokens
        parts: list[Operator] = []
        while True:
            triples = TriplesParser(tokens, self._blank_node_variable, takes_paths=True)
            takes_triples = triples.block()
            parts += triples.found
            if not tokens.sees(*_STARTS_OF_PATTERNS):
                tokens.expect("}", "a pattern or '}'" if takes_triples else "'.', ';', ',' or '}'")
                return joined(parts)
            if tokens.accept("FILTER"):
                filters.append(self.constraint())
            elif tokens.accept("OPTIONAL"):
                right, conditions = self._group_and_filters()
                parts = [LeftJoin(joined(parts), right, conjunction(conditions))]
            elif tokens.accept("MINUS"):
                parts = [Minus(joined(parts), self.group())]
            elif tokens.accept("BIND"):
                parts = [self._extended(joined(parts), [self._assignment()])]
            else:
                parts.append(self._joined_pattern())
            tokens.accept(".")

    def _blank_node_variable(self, label: str | None) -> Var:
        return self.fresh() if label is None else _variable_for(f"_:{label}")

    def _joined_pattern(self) -> Operator:
        tokens = self.tokens
        if tokens.accept("VALUES"):
            return self._values()
        if tokens.accept("GRAPH"):
            name = self.variable_or_iri()
            return InGraph(self.group(), name)
        if tokens.accept("SERVICE"):
            self.has_service = True
            tokens.accept("SILENT")
            self.variable_or_iri()
            return self.group()
        branches = [self.group()]
        while tokens.accept("UNION"):
            branches.append(self.group())
        return branches[0] if len(branches) == 1 else Union(tuple(branches))

    def _assignment(self) -> tuple[Var, Expression]:
        """`(expression AS ?variable)`"""
        self.tokens.expect("(")
        expression = self.expression()
        self.tokens.expect("AS")
        variable = self.tokens.variable()
        self.tokens.expect(")")
        return variable, expression

    def _extended(self, pattern: Operator, bindings: Iterable[tuple[Var, Expression]]) -> Operator:
        for variable, expression in bindings:
            if variable not in pattern.variables:
                pattern = Extend(pattern, variable, expression)
                continue
            # SPARQL forbids this. rdflib lets the new value replace the old, and its users rely on that.
            newer = self.fresh()
            others = [each for each in pattern.variables if each != variable]
            pattern = Extend(pattern, newer, Call("COALESCE", (expression, variable)))
            pattern = Extend(Select(pattern, columns=(*others, newer)), variable, newer)
        return pattern

    def _values(self) -> Values:
        tokens = self.tokens
        has_parentheses = tokens.accept("(")
        columns = [] if has_parentheses else [tokens.variable()]
        while has_parentheses and not tokens.accept(")"):
            token, variable = tokens.current, tokens.variable()
            if variable in columns:
                tokens.fail(f"VALUES names {variable} twice", token)
            columns.append(variable)
        tokens.expect("{")
        rows = []
        while not tokens.accept("}"):
            if has_parentheses:
                tokens.expect("(", "'(' or '}'")
            rows.append(tuple(self._value() for _ in columns))
            if has_parentheses:
                tokens.expect(")", f"')' after {len(columns)} values")
        return Values(tuple(columns), tuple(rows))

    def _value(self) -> Term | None:
        tokens = self.tokens
        if tokens.sees_iri():
            return tokens.iri()
        if tokens.sees_literal():
            return tokens.literal()
        tokens.expect("UNDEF", "an IRI, a literal or UNDEF")
        return None

    # Projection, grouping and the solution modifiers.

    def _projection(self) -> _Projection:
        tokens = self.tokens
        projection = _Projection(is_distinct=tokens.accept("DISTINCT"))
        if not projection.is_distinct:
            # REDUCED may drop any number of repeats, and dropping them all gives the same answer on every run.
            projection.is_distinct = tokens.accept("REDUCED")
        if tokens.accept("*"):
            return projection
        if not tokens.sees("variable", "("):
            tokens.expected("'*', a variable or '('")
        projection.columns = []
        self.aggregation = projection.aggregation
        while tokens.sees("variable", "("):
            if tokens.sees("variable"):
                variable = tokens.variable()
            else:
                variable, expression = self._assignment()
                projection.computed.append((variable, expression))
            if variable not in projection.columns:
                projection.columns.append(variable)
        self.aggregation = None
        return projection

    def _modified(self, pattern: Operator, projection: _Projection) -> Select:
        """Read all that follows a WHERE clause, and apply it and the projection to its pattern."""
        tokens = self.tokens
        key_bindings: list[tuple[Var, Expression]] = []
        keys = self._group_keys(key_bindings)
        self.aggregation = projection.aggregation
        having = self._having()
        sort_bindings: list[tuple[Var, Expression]] = []
        order = self._order(sort_bindings)
        self.aggregation = None
        offset, limit = self._slice()
        values = self._values() if tokens.accept("VALUES") else None

        if keys or projection.aggregation.aggregates:
            pattern = self._extended(pattern, key_bindings + projection.aggregation.arguments)
            expressions = [*having, *[expression for _, expression in projection.computed + sort_bindings]]
            used = set().union(*map(mentioned_in, expressions), [key.variable for key in order])
            used.update(set(projection.columns or ()).difference(dict(projection.computed)))
            pattern = self._grouped(pattern, keys, projection.aggregation, used)
        pattern = filtered(pattern, having)
        if values is not None:
            pattern = Join((pattern, values))
        if projection.columns is None:
            shown = [variable for variable in pattern.variables if not variable.is_hidden]
            projection.columns = sorted(shown, key=tokens.variables.__getitem__)
        pattern = self._extended(pattern, projection.computed + sort_bindings)
        return Select(pattern, order, tuple(projection.columns), projection.is_distinct, offset, limit)

    def _grouped(
        self, pattern: Operator, keys: Variables, aggregation: Aggregation, used: set[Any]
    ) -> Operator:
        # A variable that is used after grouping but is not a key stands for a sample of its values.
        samples: list[tuple[Var, Expression]] = []
        for variable in pattern.variables:
            if variable in used and variable not in keys:
                samples.append((variable, self.aggregated(aggregation, Aggregate("SAMPLE", variable))))
        aggregates = tuple((variable, aggregate) for aggregate, variable in aggregation.aggregates.items())
        return self._extended(Group(pattern, keys, aggregates), samples)

    def _group_keys(self, bindings: list[tuple[Var, Expression]]) -> Variables:
        tokens = self.tokens
        if not tokens.accept("GROUP"):
            return ()
        tokens.expect("BY")
        keys = [self._group_key(bindings)]
        while tokens.sees("variable") or self.sees_constraint():
            keys.append(self._group_key(bindings))
        return variables_in(keys)

    def _group_key(self, bindings: list[tuple[Var, Expression]]) -> Var:
        tokens = self.tokens
        if tokens.sees("variable"):
            return tokens.variable()
        if not tokens.accept("("):
            return self.as_variable(self.constraint(), bindings)
        expression = self.expression()
        if tokens.accept("AS"):
            key = tokens.variable()
            bindings.append((key, expression))
        else:
            key = self.as_variable(expression, bindings)
        tokens.expect(")")
        return key

    def _having(self) -> list[Expression]:
        if not self.tokens.accept("HAVING"):
            return []
        conditions = [self.constraint()]
        while self.sees_constraint():
            conditions.append(self.constraint())
        return conditions

    def _order(self, bindings: list[tuple[Var, Expression]]) -> tuple[SortKey, ...]:
        tokens = self.tokens
        if not tokens.accept("ORDER"):
            return ()
        tokens.expect("BY")
        keys: list[SortKey] = []
        while not keys or tokens.sees("variable", "ASC", "DESC") or self.sees_constraint():
            is_descending = tokens.sees("DESC")
            if tokens.sees("ASC", "DESC"):
                tokens.take()
                if not tokens.sees("("):
                    tokens.expected("'('")
            expression = tokens.variable() if tokens.sees("variable") else self.constraint()
            keys.append(SortKey(self.as_variable(expression, bindings), is_descending))
        return tuple(keys)

    def _slice(self) -> tuple[int, int | None]:
        tokens = self.tokens
        numbers: dict[str, int] = {}
        while tokens.sees("LIMIT", "OFFSET") and tokens.current.symbol not in numbers:
            keyword = tokens.take().symbol
            if not tokens.current.text.isdigit():
                tokens.expected("a whole number")
            # Any number of twenty digits is past every result, and Python refuses to read a very long one.
            numbers[keyword] = int(tokens.take().text.lstrip("0")[:20] or "0")
        return numbers.get("OFFSET", 0), numbers.get("LIMIT")


def _variable_for(blank_node: Term) -> Var:
    return Var(f"?.{blank_node}")


def as_pattern(triple: Triple) -> Triple:
    """A triple of a template as a pattern, in which a blank node acts as a variable."""
    subject, value = (
        _variable_for(slot) if slot.startswith("_:") else slot for slot in (triple.subject, triple.object)
    )
    return replace(triple, subject=subject, object=value)
