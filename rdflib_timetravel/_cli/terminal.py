"""Standard output, standard error, and the progress bar that shows there."""

import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Self, TypeVar

from rdflib_timetravel._readable.escaping import harmless, one_line

if TYPE_CHECKING:
    from rich.progress import Progress

__all__ = ["complain", "harmless", "on_terminal", "one_line", "tracked", "working", "write"]

_T = TypeVar("_T")


def on_terminal() -> bool:
    return sys.stdout.isatty()


def write(text: str) -> None:
    """To standard output: as it is in a pipe, and made harmless on a terminal."""
    if on_terminal():
        text = harmless(text.replace("\r\n", "\n"))
    sys.stdout.write(text)


def complain(kind: str, message: str) -> None:
    """One line on standard error, such as a note, a warning or an error."""
    print(f"{kind}: {one_line(message)}", file=sys.stderr)


@contextmanager
def working(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """A progress bar on standard error, if that is a terminal. It yields the call that counts one step."""
    with ProgressBar(label, total) as bar:
        yield bar.step


def tracked(label: str, items: Iterable[_T]) -> Iterator[_T]:
    """The items under a progress bar. For a terminal they are held back, or the two would mingle."""
    held = []
    with working(label) as step:
        for item in items:
            step()
            if on_terminal():
                held.append(item)
            else:
                yield item
    yield from held


class ProgressBar:
    """Shows while it is entered, if standard error is a terminal."""

    def __init__(self, label: str, total: int | None = None) -> None:
        self._label, self._total = label, total
        self._done = 0
        self._display: Progress | None = None

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            self._display = _new_display()
            self._task = self._display.add_task(self._label, total=self._total, count="")
            self._display.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._display is not None:
            self._display.stop()
            self._display = None

    def step(self) -> None:
        """Count one more."""
        self.update(self._label, self._done + 1, self._total)

    def update(self, label: str, done: int, total: int | None) -> None:
        """Say what is being done, and how far it has come."""
        self._label, self._done, self._total = label, done, total
        if self._display is not None:
            count = f"{done:,}/{total:,}" if total else f"{done:,}"
            self._display.update(self._task, description=label, completed=done, total=total, count=count)


def _new_display() -> "Progress":
    # rich is slow to import, and a command in a script never needs it.
    from rich.console import Console  # noqa: PLC0415
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn  # noqa: PLC0415

    return Progress(
        TextColumn("{task.description}"),
        BarColumn(),
        TextColumn("{task.fields[count]}"),
        TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
