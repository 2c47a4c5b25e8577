"""A real git repository, made commit by commit."""

import os
import subprocess


class Repository:
    def __init__(self, path):
        self.path = path
        path.mkdir()
        self.git("init")

    def git(self, *arguments, **variables):
        people = {
            f"GIT_{role}_{key}": value
            for role in ("AUTHOR", "COMMITTER")
            for key, value in (("NAME", "Editor"), ("EMAIL", "editor@example.org"))
        }
        environment = {**os.environ, "GIT_CONFIG_GLOBAL": os.devnull, **people, **variables}
        return subprocess.run(
            ["git", *arguments], cwd=self.path, env=environment, check=True, capture_output=True, text=True
        ).stdout

    def commit(self, year, files, message="Edit"):
        """`files` maps a name to its new text, or to None to delete it. Returns the commit's hash."""
        for name, text in files.items():
            (self.path / name).parent.mkdir(exist_ok=True)
            (self.path / name).unlink() if text is None else (self.path / name).write_text(
                text, encoding="utf-8"
            )
        self.git("add", "--all")
        self.git("commit", "--message", message, GIT_COMMITTER_DATE=f"{year}-01-01T00:00:00Z")
        return self.git("rev-parse", "HEAD").strip()
