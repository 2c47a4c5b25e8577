"""The dataset as it stands during a conversion."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias, cast

from rdflib_timetravel._errors import UsageError
from rdflib_timetravel._ocdm.blank_labels import SKOLEM_BASE, content_labels
from rdflib_timetravel._ocdm.entries import Entry, to_entry, to_nquads
from rdflib_timetravel._ocdm.terms import Quad

#: A quad with a blank node cannot be spelt until its neighbours are known.
Statement: TypeAlias = Entry | Quad
#: (removed, added)
Change: TypeAlias = tuple[set[Entry], set[Entry]]


class ConvertedState:
    """Takes each version in turn and gives the net change, with blank nodes skolemized."""

    def __init__(self) -> None:
        self._given: set[Statement] = set()
        self._blank: set[Quad] = set()
        self._skolemized: set[Entry] = set()

    def lines(self) -> Iterator[str]:
        """The dataset as sorted lines of N-Quads."""
        entries, _ = _split(self._given)
        yield from to_nquads(entries | self._skolemized)

    def replace(self, statements: set[Statement]) -> Change:
        removed = self._given - statements
        added = statements - self._given
        self._given = statements
        return self._skolemize(removed, added)

    def change(self, steps: Iterable[tuple[bool, Iterable[Statement]]]) -> Change:
        """Apply (whether it adds, statements) in order."""
        removed: set[Statement] = set()
        added: set[Statement] = set()
        for adds, given in steps:
            statements = set(given)
            if adds:
                statements = statements - self._given
                self._given |= statements
                _record(statements, done=added, undone=removed)
            elif statements <= self._given:
                self._given -= statements
                _record(statements, done=removed, undone=added)
            else:
                absent = min(map(_text, statements - self._given))
                raise UsageError(f"it deletes a triple that is absent: {absent[:300]!r}")
        return self._skolemize(removed, added)

    def _skolemize(self, lost: set[Statement], gained: set[Statement]) -> Change:
        removed, lost_blank = _split(lost)
        added, gained_blank = _split(gained)
        before = self._skolemized
        if lost_blank or gained_blank:
            self._blank = (self._blank - lost_blank) | gained_blank
            iris = {node: SKOLEM_BASE + label for node, label in content_labels(self._blank).items()}
            self._skolemized = {
                to_entry((iris.get(s, s), p, iris.get(o, o), iris.get(g, g))) for s, p, o, g in self._blank
            }
        after = self._skolemized
        if not before and not after:
            return removed, added
        # An input may itself hold our skolem IRIs, so an entry can be there for two reasons.
        newly_skolemized = after - before
        were_given = ((newly_skolemized & self._given) - added) | removed
        net_added = (added | newly_skolemized) - before - were_given
        net_removed = (removed | before) - after - self._given
        return net_removed, net_added


def _record(statements: set[Statement], done: set[Statement], undone: set[Statement]) -> None:
    """Note statements on one side of a change, unless they cancel those on the other."""
    cancelled = statements & undone
    undone -= cancelled
    done |= statements - cancelled if cancelled else statements


def _text(statement: Statement) -> str:
    if isinstance(statement, str):
        return next(to_nquads([statement])).strip()
    return " ".join(statement)


def _split(statements: set[Statement]) -> tuple[set[Entry], set[Quad]]:
    """The statements without blank nodes, and those with."""
    blank = {statement for statement in statements if not isinstance(statement, str)}
    return cast("set[Entry]", statements - blank if blank else statements), blank
