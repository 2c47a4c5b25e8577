"""The four forms of query. Each gives rows of the terms of its answer's items, in their order."""

from collections.abc import Iterable, Iterator, Sequence

from rdflib_timetravel._ocdm.intervals import Intervals
from rdflib_timetravel._ocdm.terms import Term, is_blank, is_iri, is_literal
from rdflib_timetravel._ocdm.vocabulary import RDF
from rdflib_timetravel._query.native.evaluator import Evaluator
from rdflib_timetravel._query.native.modifiers import first_occurrences, in_term_order
from rdflib_timetravel._query.native.relations import Relation, coverage, distinct, gaps, numbered_copies
from rdflib_timetravel._query.tree import FALSE, TRUE, Join, Operator, Query, Slot, Triple, Var, variables_in
from rdflib_timetravel._timelines.scanning import FIRST_TERM, Row

_NODE, _PREDICATE, _OBJECT, _STATEMENT = map(Var, ("?node", "?predicate", "?object", "?statement"))
_OUTGOING = Triple(_NODE, _PREDICATE, _OBJECT)
_REIFICATIONS = Join(
    (
        Triple(_STATEMENT, RDF + "subject", _NODE),
        Triple(_STATEMENT, RDF + "predicate", _PREDICATE),
        Triple(_STATEMENT, RDF + "object", _OBJECT),
        _OUTGOING,
    )
)


def answer_rows(query: Query, root: Operator, evaluator: Evaluator, most_rows: int | None) -> list[Row]:
    """`root` is the query's tree as it is to be evaluated."""
    solutions = evaluator.solutions(root).projected(query.select.columns)
    if query.form == "SELECT":
        if most_rows is not None:
            solutions = solutions._replace(batches=_until_too_many(solutions.batches, most_rows))
        if query.select.order:
            return list(solutions.rows())
        return in_term_order(solutions.rows(), solutions, solutions.columns)
    if query.form == "ASK":
        held = coverage(solutions.batches, evaluator.window, evaluator.settled_from)
        return [(*each, TRUE) for each in held] + [(*each, FALSE) for each in gaps(*evaluator.window, held)]
    if query.form == "CONSTRUCT":
        triples = _constructed(query.template, solutions, evaluator)
    else:
        triples = _described(query.described, solutions, evaluator)
    return sorted(distinct(triples), key=lambda row: row[FIRST_TERM:])


def _until_too_many(batches: Iterable[Sequence[Row]], most: int) -> Iterator[Sequence[Row]]:
    """Rows that meet count as one, so only those that differ or that hold together are sure to be several."""
    rows: list[Row] = []
    next_check = most
    for batch in batches:
        yield batch
        rows += batch
        if len(rows) > next_check:
            moment = rows[-1][0]
            together = sum(row[0] <= moment < row[1] for row in rows)
            if max(together, len({row[FIRST_TERM:] for row in rows})) > most:
                return
            next_check = 2 * len(rows)


def _constructed(template: Iterable[Triple], solutions: Relation, evaluator: Evaluator) -> Iterator[Row]:
    """A new blank node is labelled by the values around it. So it stays the same while they do."""
    solutions = solutions._replace(batches=list(solutions.batches))
    for number, triples in enumerate(_linked_by_blank_nodes(template)):
        slots = dict.fromkeys(
            slot for triple in triples for slot in (triple.subject, triple.predicate, triple.object)
        )
        blank_nodes = [slot for slot in slots if is_blank(slot)]
        columns = variables_in(slots)
        rows = solutions.projected(columns).rows()
        values: dict[Slot, Term | None] = {slot: evaluator.as_data(slot) for slot in slots}
        for row in numbered_copies(rows) if blank_nodes else rows:
            values.update(zip(columns, row[FIRST_TERM:], strict=False))
            for node in blank_nodes:
                values[node] = evaluator.expressions.new_blank_node(number, node, row[FIRST_TERM:])
            for triple in triples:
                subject, predicate, value = (
                    values[triple.subject],
                    values[triple.predicate],
                    values[triple.object],
                )
                if subject and predicate and value and not is_literal(subject) and is_iri(predicate):
                    yield row[0], row[1], subject, predicate, value


def _linked_by_blank_nodes(template: Iterable[Triple]) -> list[list[Triple]]:
    """A template in the smallest parts that share no blank node."""
    parts: list[tuple[set[Slot], list[Triple]]] = []
    for triple in template:
        nodes, triples = {slot for slot in (triple.subject, triple.object) if is_blank(slot)}, [triple]
        for part in [part for part in parts if not nodes.isdisjoint(part[0])]:
            parts.remove(part)
            nodes |= part[0]
            triples += part[1]
        parts.append((nodes, triples))
    return [triples for _, triples in parts]


def _described(iris: Iterable[Term], solutions: Relation, evaluator: Evaluator) -> Iterator[Row]:
    """The concise bounded description, as in rdflib: it goes on through blank nodes, and takes in reifications."""
    found: list[Row] = [(*evaluator.window, iri) for iri in iris]
    for row in solutions.rows():
        found += [(row[0], row[1], term) for term in row[FIRST_TERM:] if term and not is_literal(term)]
    seen: dict[tuple[Term, ...], Intervals] = {}
    while new := list(first_occurrences(found, seen)):
        nodes = Relation((_NODE,), frozenset([_NODE]), [new])
        triples = list(evaluator.join(nodes, _OUTGOING).rows())
        yield from triples
        found = [
            (start, end, value)
            for start, end, _, _, value in triples
            if evaluator.expressions.is_blank(value)
        ]
        found += evaluator.join(nodes, _REIFICATIONS).projected((_STATEMENT,)).rows()
