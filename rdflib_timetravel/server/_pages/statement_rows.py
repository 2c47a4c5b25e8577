"""Statements as the rows of a table."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from rdflib import RDF

from rdflib_timetravel._readable.entity_diffs import EntityDiff
from rdflib_timetravel._readable.names import LABEL_PREDICATES
from rdflib_timetravel._readable.statements import Statement
from rdflib_timetravel._timelines.timeline import Node
from rdflib_timetravel.server._pages.shown_terms import Display, Nested, Shown, ShownName, terms_in


@dataclass(frozen=True)
class StatementLine:
    """A statement, before it is known whether it is on the page that was asked for."""

    entity: Node | None
    #: "added", "removed", or "held" for a statement that is no change.
    change: str
    statement: Statement
    #: The value that replaced this one, or that this one replaced.
    counterpart: object = None


@dataclass(frozen=True)
class StatementRow:
    """A statement, ready for the template."""

    change: str
    predicate: ShownName | None
    value: Shown
    #: What an owl:Axiom says about the triple, if the row stands for that and not for the triple.
    annotations: Nested | None
    graph: ShownName | None


def statement_order(statement: Statement) -> tuple[bool, bool, str, str, str, str]:
    """Types come first, then labels, and then the rest by predicate."""
    return (
        statement.predicate != RDF.type,
        statement.predicate not in LABEL_PREDICATES,
        str(statement.predicate),
        repr(statement.value),
        repr(statement.annotations),
        str(statement.graph),
    )


def diff_lines(diff: EntityDiff) -> list[StatementLine]:
    """An entity's changes by predicate, with each predicate's removals before its additions."""
    by_predicate: dict[object, list[Statement]] = defaultdict(list)
    for statement in sorted([*diff.removed, *diff.added], key=statement_order):
        by_predicate[statement.predicate].append(statement)
    removed = set(diff.removed)
    lines = []
    for statements in by_predicate.values():
        old = [statement for statement in statements if statement in removed]
        new = [statement for statement in statements if statement not in removed]
        if len(old) == len(new) == 1:
            lines.append(StatementLine(diff.entity, "removed", old[0], new[0].value))
            lines.append(StatementLine(diff.entity, "added", new[0], old[0].value))
        else:
            lines += [StatementLine(diff.entity, "removed", statement) for statement in old]
            lines += [StatementLine(diff.entity, "added", statement) for statement in new]
    return lines


def spans_graphs(lines: Iterable[StatementLine]) -> bool:
    """Whether the lines are in several graphs. If they are not, naming the graph on each is only noise."""
    return len({line.statement.graph for line in lines}) > 1


def read_labels(display: Display, lines: Sequence[StatementLine]) -> None:
    """Read in one go the labels that these lines will show."""
    terms: list[object] = []
    for line in lines:
        terms += [line.entity, line.statement.predicate, *terms_in(line.statement.value)]
    display.names.expect(terms)


def change_rows(
    before: Display, after: Display, lines: Iterable[StatementLine], *, with_graph: bool
) -> list[StatementRow]:
    """The rows of a diff. What was removed links to the moment before, at which it can still be seen."""
    rows = []
    for line in lines:
        display = before if line.change == "removed" else after
        rows.append(to_row(display, line, with_graph=with_graph))
    return rows


def to_row(display: Display, line: StatementLine, *, with_graph: bool = False) -> StatementRow:
    statement = line.statement
    predicate = annotations = graph = None
    if statement.predicate is not None:
        predicate = display.name(statement.predicate)
    if statement.annotations:
        annotations = display.properties(statement.annotations)
    if with_graph and statement.graph is None:
        graph = ShownName("the default graph")
    elif with_graph:
        graph = display.name(statement.graph)
    return StatementRow(
        line.change, predicate, display.value(statement.value, line.counterpart), annotations, graph
    )
