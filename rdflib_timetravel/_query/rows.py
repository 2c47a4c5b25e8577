"""The rows of an answer."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rdflib import Variable
from rdflib.query import Result, ResultRow

TRIPLE_COLUMNS = ("subject", "predicate", "object")
ASK_COLUMNS = ("answer",)


class Row(ResultRow):
    """A `ResultRow` that can be pickled and copied, which rdflib's own cannot."""

    def __new__(
        cls, values: Mapping[Any, Any] | Iterable[Any], labels: Sequence[Variable] | None = None
    ) -> Any:
        if labels is None:
            # pandas reads a dataclass through `dataclasses.asdict`, which rebuilds a tuple from its items alone.
            return tuple(values)
        return super().__new__(cls, values, labels)  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        variables = [Variable(name) for name in self.labels]
        return Row, (dict(zip(variables, self, strict=True)), variables)


def row_class(variables: Sequence[Variable]) -> type[Row]:
    """A kind of row that has these labels, so that each row need not have its own. Those are slow to make."""
    labels = {str(variable): place for place, variable in enumerate(variables)}
    return type("Row", (Row,), {"labels": labels, "__module__": __name__})


class Rows(Result):
    """The result of a SELECT. Unlike rdflib's own, it keeps the rows in which nothing is bound."""

    def __init__(self, variables: Sequence[Variable], rows: list[Row]) -> None:
        super().__init__("SELECT")
        self.vars = list(variables)
        self._rows = rows

    @property
    def bindings(self) -> Any:
        if self._bindings is None:
            cells = [zip(self.vars or (), row, strict=True) for row in self._rows]
            self._bindings = [{name: node for name, node in pairs if node is not None} for pairs in cells]
        return self._bindings

    @bindings.setter
    def bindings(self, solutions: Any) -> None:
        self._bindings = list(solutions)

    def __iter__(self) -> Iterator[Any]:
        if self._bindings is None:
            return iter(self._rows)
        return (Row(solution, self.vars) for solution in self._bindings)

    def __len__(self) -> int:
        return len(self._rows if self._bindings is None else self._bindings)


def columns_of(rows: Iterable[Any]) -> Sequence[str]:
    """The names of the cells of these rows, triples or answers to an ASK. There are none if there is no row."""
    for row in rows:
        if isinstance(row, ResultRow):
            return list(row.labels)
        return ASK_COLUMNS if isinstance(row, bool) else TRIPLE_COLUMNS
    return ()
