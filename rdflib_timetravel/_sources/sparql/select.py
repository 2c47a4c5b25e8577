"""SELECT queries and their rows."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from rdflib_timetravel._ocdm.terms import Term, quote

#: The term that each variable is bound to. An unbound variable is absent.
Row: TypeAlias = dict[str, Term]

#: The variable that only the closing row binds.
END = "end"
#: The text of a variable's value, or else the empty string. Format it with the variable.
TEXT_OR_EMPTY = 'COALESCE(STR({0}), "")'


class SelectQuery(NamedTuple):
    """A SELECT query that can still be limited, closed or paged."""

    variables: tuple[str, ...]
    where: str
    distinct: bool = False
    #: The variable to sort by, if any.
    order: str = ""

    def text(self, limit: int | None = None) -> str:
        text = f"{self._head()} WHERE {{ {self.where} }}"
        if self.order:
            text += f" ORDER BY ?{self.order}"
        if limit is not None:
            text += f" LIMIT {limit}"
        return text

    def closed_text(self, limit: int | None, *, sort: bool) -> str:
        """The query with one more row at its end. A reply that lacks this closing row is not whole.

        Without `sort`, the row comes last only on a server that runs the branches of a UNION in order.
        """
        body = self.where
        if self.distinct or limit is not None:
            body = self.text(limit)
        text = f"{self._head()} ?{END} WHERE {{ {union(body, f'BIND(1 AS ?{END})')} }}"
        if sort:
            text += f" ORDER BY ?{END}"  # An unbound variable sorts first.
            if self.order:
                text += f" ?{self.order}"
        return text

    def from_key(self, first_key: str, text_or_empty: str) -> "SelectQuery":
        """The rows in the order of a ?key, from a given one on.

        The key is a hash of the row, because servers disagree on the order of text that is not ASCII.
        """
        parts = ', " ", '.join(text_or_empty.format(f"?{name}") for name in self.variables)
        where = f"{{ {self.text()} }} BIND(MD5(CONCAT({parts})) AS ?key) FILTER(?key >= {quote(first_key)})"
        return SelectQuery((*self.variables, "key"), where, order="key")

    def _head(self) -> str:
        keyword = "SELECT DISTINCT" if self.distinct else "SELECT"
        return f"{keyword} ?{' ?'.join(self.variables)}"


#: Sends a query, and gives all its rows.
Ask: TypeAlias = Callable[[SelectQuery], list[Row]]


def union(*patterns: str) -> str:
    """A graph pattern that matches any of these."""
    return " UNION ".join(f"{{ {pattern} }}" for pattern in patterns)
