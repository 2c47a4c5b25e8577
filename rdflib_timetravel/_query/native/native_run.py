"""One run of a plan on the native engine."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from rdflib import Variable

from rdflib_timetravel._ocdm.damage import Damage
from rdflib_timetravel._ocdm.skolem import to_skolem
from rdflib_timetravel._ocdm.terms import Term, from_node
from rdflib_timetravel._query.native.evaluator import Evaluator, quad_pattern
from rdflib_timetravel._query.native.expressions import Expressions
from rdflib_timetravel._query.native.forms import answer_rows
from rdflib_timetravel._query.native.relations import Window
from rdflib_timetravel._query.passes.join_order import order_joins
from rdflib_timetravel._query.plans import Plan
from rdflib_timetravel._query.tree import GraphChoice, Operator, Var, within_the_stack
from rdflib_timetravel._timelines.isolation import isolated
from rdflib_timetravel._timelines.provider import TimelineProvider, Viewpoint
from rdflib_timetravel._timelines.scanning import (
    FIRST_TERM,
    SUBJECT,
    Key,
    QuadPattern,
    Row,
    Scan,
    Scanner,
    Table,
    TimelineScanner,
    terms_of_key,
)


class Outcome(NamedTuple):
    rows: list[Row]
    #: Whether isBlank or isIRI was asked about a skolem IRI.
    met_skolem_iri: bool


@dataclass(frozen=True)
class Run:
    """A plan, and all that its answer depends on besides the data."""

    plan: Plan
    window: Window
    bindings: Mapping[Var, Term] = field(default_factory=dict)
    #: The graphs that it reads, unless it says FROM.
    dataset: GraphChoice = GraphChoice()  # noqa: RUF009 - It is immutable.
    restores_blank_nodes: bool = False
    #: Makes its new blank nodes differ from those of an equal run.
    salt: str = ""
    #: Whether to read in the way that gives a few rows soonest. A LIMIT may then take other rows in another run.
    stops_early: bool = False
    #: A SELECT stops once it is sure to have more rows than this, and its answer then serves only to show that.
    most_rows: int | None = None

    def ordered_tree(self, scanner: Scanner) -> Operator:
        dataset = self.plan.query.dataset or self.dataset
        return order_joins(
            self.plan.native_tree(self.bindings),
            lambda triple, most: scanner.count(quad_pattern(triple, dataset), most),
            stops_early=self.stops_early,
        )

    def on(self, scanner: Scanner) -> Outcome:
        query, text = self.plan.query, self.plan.text
        expressions = Expressions(
            query.base,
            self.salt + (text.text if text else ""),
            scanner.as_data,
            restores_blank_nodes=self.restores_blank_nodes,
        )
        with within_the_stack():
            root = self.ordered_tree(scanner)
            evaluator = Evaluator(root, scanner, self.window, query.dataset or self.dataset, expressions)
            return Outcome(answer_rows(query, root, evaluator, self.most_rows), expressions.met_skolem_iri)

    def scanner(
        self, provider: TimelineProvider, viewpoint: Viewpoint, report: Callable[[Iterable[Damage]], None]
    ) -> closing[Scanner]:
        scan = Scan(viewpoint, *self.window, report, self.stops_early)
        return closing(provider.scanner(scan) or TimelineScanner(provider, scan))

    def on_history(
        self,
        provider: TimelineProvider,
        viewpoint: Viewpoint,
        report: Callable[[Iterable[Damage]], None],
        subjects: set[Term] | None = None,
    ) -> Outcome:
        """It sees each commit whole or not at all. The subjects that it reads are added to `subjects`."""

        def run(isolated_viewpoint: Viewpoint) -> Outcome:
            with self.scanner(provider, isolated_viewpoint, report) as scanner:
                return self.on(scanner if subjects is None else _NotingSubjects(scanner, subjects))

        return isolated(viewpoint, run)


def bindings_as_terms(bindings: Mapping[Any, Any] | None, *, restores_blank_nodes: bool) -> dict[Var, Term]:
    """`initBindings` as the native engine takes them."""
    terms = {}
    for name, node in (bindings or {}).items():
        if node is not None:
            term = from_node(node)
            terms[Var(f"?{Variable(name)}")] = to_skolem(term) if restores_blank_nodes else term
    return terms


class _NotingSubjects(Scanner):
    """It gives no estimates, so that what is read does not depend on the source."""

    def __init__(self, scanner: Scanner, subjects: set[Term]) -> None:
        self._scanner = scanner
        self._subjects = subjects
        self.reads_sparingly = scanner.reads_sparingly

    def scan(self, pattern: QuadPattern) -> Iterator[Sequence[Row]]:
        for rows in self._scanner.scan(pattern):
            self._subjects.update([pattern.subject or row[FIRST_TERM] for row in rows])
            yield rows

    def lookup(self, pattern: QuadPattern, positions: Sequence[int], keys: Collection[Key]) -> Table:
        table = self._scanner.lookup(pattern, positions, keys)
        for key in keys:
            known = pattern.subject
            if SUBJECT in positions:
                known = terms_of_key(key, len(positions))[positions.index(SUBJECT)]
            self._subjects.update([known or values[0] for _, _, values in table.get(key, ())])
        return table

    def as_data(self, term: Term) -> Term:
        return self._scanner.as_data(term)

    def expect(self, pattern: QuadPattern, positions: Sequence[int], keys: Collection[Key]) -> None:
        self._scanner.expect(pattern, positions, keys)
