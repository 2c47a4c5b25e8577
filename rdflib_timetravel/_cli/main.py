"""The entry point: every way that the command can end."""

import io
import logging
import os
import sys
import warnings
from collections.abc import Collection
from typing import Any, NoReturn

import click

from rdflib_timetravel._cli.group import ERROR_STATUS, WARNINGS, cli
from rdflib_timetravel._cli.terminal import complain
from rdflib_timetravel._errors import HistoryWarning, TimeTravelError

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main() -> NoReturn:
    """Run the command line. An error is one line and a status, never a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(
            encoding=encoding, errors="backslashreplace", newline=None if encoding is None else ""
        )
    logging.getLogger("rdflib").setLevel(logging.ERROR)  # it logs a traceback for each ill-typed literal
    given: dict[str, None] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("default", HistoryWarning)
        warnings.showwarning = lambda message, *_, **__: _warn_once(str(message), given)
        sys.exit(_run(given))


def _warn_once(message: str, given: dict[str, None]) -> None:
    """Python's own filter would repeat a warning for each line of ours that leads to it."""
    if message not in given:
        given[message] = None
        complain("warning", message)


def _run(given_warnings: Collection[str]) -> int:
    meta: dict[str, Any] = {}
    try:
        with cli.make_context("rdflib-timetravel", sys.argv[1:] or ["--help"]) as context:
            meta = context.meta
            meta[WARNINGS] = given_warnings
            status = cli.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as stop:
        return stop.exit_code
    except click.ClickException as error:
        complain("error", error.format_message())
        return error.exit_code
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python complains as it exits
        return _PIPE_CLOSED
    except Exception as error:  # noqa: BLE001 - rdflib raises bare Exceptions while it evaluates a query
        complain("error", str(error) if isinstance(error, TimeTravelError | OSError) else repr(error))
        return int(meta.get(ERROR_STATUS, 1))
    return int(status or 0)
