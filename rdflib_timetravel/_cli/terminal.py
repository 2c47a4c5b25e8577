"""Writing to a terminal. Data is never trusted with its control characters or its markup."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

_T = TypeVar("_T")

# C0 and C1 controls but for tab and line break, and the marks that reorder text.
_CONTROL = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")


def on_terminal() -> bool:
    return sys.stdout.isatty()


def harmless(text: str) -> str:
    return _CONTROL.sub(lambda found: f"\\u{ord(found[0]):04X}", text)


def one_line(text: str) -> str:
    return harmless(text).replace("\n", "\\n").replace("\t", "\\t")


def write(text: str) -> None:
    """To standard output: as it is in a pipe, and made harmless on a terminal."""
    sys.stdout.write(harmless(text.replace("\r\n", "\n")) if on_terminal() else text)


def complain(kind: str, message: str) -> None:
    print(f"{kind}: {one_line(message)}", file=sys.stderr)


class _Console(Console):
    def on_broken_pipe(self) -> None:  # rich would exit with a status of its own
        raise BrokenPipeError


def console() -> Console:
    return _Console(markup=False, emoji=False, highlight=False)


@contextmanager
def working(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """A progress bar on standard error, if that is a terminal. It yields the call that counts one step."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    columns = [TextColumn(label), BarColumn(), TextColumn("{task.fields[count]}"), TimeElapsedColumn()]
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("", total=total, count="")

        def step() -> None:
            done = int(bar.tasks[0].completed) + 1
            bar.update(task, completed=done, count=f"{done:,}/{total:,}" if total else f"{done:,}")

        yield step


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
