"""Running commands as a user would: in a pipe, or on a terminal."""

import os
import pty
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PLANETS = ROOT / "examples" / "planets.trig"
COMMAND = [sys.executable, "-m", "rdflib_timetravel"]


class Ran(NamedTuple):
    status: int
    out: str
    err: str


def environment(**variables):
    """Ours, with this Python's commands first and without settings that would change the output."""
    kept = {
        k: v for k, v in os.environ.items() if not k.startswith(("RDFLIB_TIMETRAVEL_", "NO_COLOR", "FORCE_"))
    }
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    return {
        **kept,
        "PATH": path,
        "COLUMNS": "110",
        "TERM": "xterm",
        "GIT_CONFIG_GLOBAL": os.devnull,
        **variables,
    }


def piped(command, stdin=b"", cwd=None, **variables):
    done = subprocess.run(
        [*map(str, command)],
        input=stdin,
        cwd=cwd,
        env=environment(**variables),
        capture_output=True,
        check=False,
    )
    return Ran(done.returncode, done.stdout.decode(), done.stderr.decode())


def on_terminal(command, cwd=None, stream="stdout", **variables):
    """Run with one stream on a terminal, and the other in a file."""
    ours, theirs = pty.openpty()
    shown = b""
    with tempfile.TemporaryFile() as file:
        streams = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file, stream: theirs}
        with subprocess.Popen(
            [*map(str, command)], cwd=cwd, env=environment(**variables), **streams
        ) as process:
            os.close(theirs)
            with suppress(OSError):  # how Linux says that the other end has closed
                while chunk := os.read(ours, 65536):
                    shown += chunk
        os.close(ours)
        file.seek(0)
        texts = [shown.decode().replace("\r\n", "\n"), file.read().decode()]
    return Ran(process.returncode, *(texts if stream == "stdout" else reversed(texts)))


def copy_project(target):
    """What a user needs to install the project and run its examples."""
    for name in ("rdflib_timetravel", "examples"):
        shutil.copytree(ROOT / name, target / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, target)
    return target


def uncoloured(text):
    return re.sub(r"\x1b\[[0-9;]*m", "", text)
