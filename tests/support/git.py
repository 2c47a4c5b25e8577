"""A real git repository, made commit by commit."""

import os
import subprocess


class Repository:
    def __init__(self, path):
        self.path = path
        path.mkdir()
        self.git("init", "--initial-branch=main")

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

    def write(self, files):
        """`files` maps a name to its new text or bytes, or to None to delete it."""
        for name, content in files.items():
            file = self.path / name
            if content is None:
                file.unlink()
            else:
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(content if isinstance(content, bytes) else content.encode())

    def commit(self, year, files, message="Edit", **variables):
        """Write some files and commit everything. Returns the commit's hash."""
        self.write(files)
        self.git("add", "--all")
        self.git("commit", "--message", message, **{**_dated(year), **variables})
        return self.git("rev-parse", "HEAD").strip()

    def merge(self, year, branch, *options):
        """Merge a branch, with a commit of its own. Returns that commit's hash."""
        self.git("merge", "--no-ff", "--message", f"Merge {branch}", *options, branch, **_dated(year))
        return self.git("rev-parse", "HEAD").strip()


def _dated(year):
    return {"GIT_COMMITTER_DATE": f"{year}-01-01T00:00:00Z"}
