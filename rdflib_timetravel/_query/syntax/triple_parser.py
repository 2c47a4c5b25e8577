"""Parsing triples and property paths: rules 73 to 109 of SPARQL's grammar."""

from collections.abc import Callable

from rdflib_timetravel._ocdm.terms import Term
from rdflib_timetravel._ocdm.vocabulary import RDF
from rdflib_timetravel._query.syntax.tokens import Tokens
from rdflib_timetravel._query.tree import (
    Choice,
    Excluding,
    Inverse,
    Operator,
    Path,
    PathPattern,
    Repeat,
    SequencePath,
    Slot,
    Triple,
)

_STARTS_OF_NODES = ("variable", "iri", "name", "blank", "[", "(")
_STARTS_OF_VERBS = ("variable", "iri", "name", "a")
_STARTS_OF_PATHS = ("^", "!", "(")


class TriplesParser:
    """Reads triples into `found`.

    Args:
        tokens: The text.
        blank_node: Gives what stands for a blank node with this label, or for a new one.
        takes_paths: False in a template.
    """

    def __init__(
        self, tokens: Tokens, blank_node: Callable[[str | None], Slot], *, takes_paths: bool
    ) -> None:
        self._tokens = tokens
        self._blank_node = blank_node
        self._takes_paths = takes_paths
        self.found: list[Operator] = []

    def sees_triples(self) -> bool:
        return self._tokens.sees(*_STARTS_OF_NODES) or self._tokens.sees_literal()

    def block(self) -> bool:
        """Read triples for as long as dots join them. Returns whether more triples could have followed."""
        while self.sees_triples():
            self._same_subject()
            if not self._tokens.accept("."):
                return False
        return True

    def _same_subject(self) -> None:
        before = len(self.found)
        subject = self._node()
        # A subject such as `[ :p 1 ]` or `(1 2)` is a statement by itself.
        if len(self.found) == before or self._sees_verb():
            self._properties(subject)

    def _sees_verb(self) -> bool:
        return self._tokens.sees(*_STARTS_OF_VERBS) or (
            self._takes_paths and self._tokens.sees(*_STARTS_OF_PATHS)
        )

    def _properties(self, subject: Slot) -> None:
        tokens = self._tokens
        while True:
            verb = self._verb()
            self._add(subject, verb, self._node())
            while tokens.accept(","):
                self._add(subject, verb, self._node())
            if not tokens.sees(";"):
                return
            while tokens.sees(";"):
                tokens.take()
            if not self._sees_verb():
                return

    def _add(self, subject: Slot, verb: Slot | Path, value: Slot) -> None:
        if isinstance(verb, str):
            self.found.append(Triple(subject, verb, value))
        else:
            self.found.append(PathPattern(subject, verb, value))

    def _node(self) -> Slot:
        tokens = self._tokens
        if tokens.sees("variable"):
            return tokens.variable()
        if tokens.sees_iri():
            return tokens.iri()
        if tokens.sees_literal():
            return tokens.literal()
        if tokens.sees("blank"):
            return self._blank_node(tokens.take().text[2:])
        if tokens.accept("("):
            return self._collection()
        tokens.expect("[", "a variable, an IRI, a literal or a blank node")
        node = self._blank_node(None)
        if not tokens.sees("]"):
            self._properties(node)
        tokens.expect("]")
        return node

    def _collection(self) -> Slot:
        if self._tokens.accept(")"):
            return RDF + "nil"
        head = cell = self._blank_node(None)
        while True:
            self._add(cell, RDF + "first", self._node())
            if self._tokens.accept(")"):
                self._add(cell, RDF + "rest", RDF + "nil")
                return head
            rest = self._blank_node(None)
            self._add(cell, RDF + "rest", rest)
            cell = rest

    def _verb(self) -> Slot | Path:
        if not self._sees_verb():
            self._tokens.expected("a predicate")
        if self._tokens.sees("variable"):
            return self._tokens.variable()
        return self._choice() if self._takes_paths else self._predicate()

    def _predicate(self) -> Term:
        return RDF + "type" if self._tokens.accept("a") else self._tokens.iri()

    def _choice(self) -> Path:
        options = [self._chain()]
        while self._tokens.accept("|"):
            options.append(self._chain())
        return options[0] if len(options) == 1 else Choice(tuple(options))

    def _chain(self) -> Path:
        steps = [self._step()]
        while self._tokens.accept("/"):
            steps.append(self._step())
        return steps[0] if len(steps) == 1 else SequencePath(tuple(steps))

    def _step(self) -> Path:
        tokens = self._tokens
        is_inverse = tokens.accept("^")
        path: Path
        if tokens.accept("("):
            path = self._choice()
            tokens.expect(")")
        elif tokens.accept("!"):
            path = self._negated()
        else:
            path = self._predicate()
        if tokens.sees("*", "+", "?"):
            path = Repeat(path, tokens.take().symbol)
        return Inverse(path) if is_inverse else path

    def _negated(self) -> Path:
        tokens = self._tokens
        forwards: list[Term] = []
        backwards: list[Term] = []

        def member() -> None:
            side = backwards if tokens.accept("^") else forwards
            side.append(self._predicate())

        if not tokens.accept("("):
            member()
        elif not tokens.accept(")"):
            member()
            while tokens.accept("|"):
                member()
            tokens.expect(")", "'|' or ')'")
        if not backwards:
            return Excluding(tuple(forwards))
        inverse = Inverse(Excluding(tuple(backwards)))
        return Choice((Excluding(tuple(forwards)), inverse)) if forwards else inverse
