"""The command group. A subcommand's module is imported only when that subcommand is asked for."""

from importlib import import_module

import click

from rdflib_timetravel._cli.environment import PREFIX

#: Each subcommand, and the module of this package that holds a click command of that name.
COMMANDS = {
    "blame": "blame",
    "check": "check",
    "compare": "compare",
    "convert": "convert",
    "diff": "diff",
    "erase": "record",
    "index": "index_command",
    "log": "log",
    "merge": "record",
    "query": "query",
    "record": "record",
    "restore": "record",
    "revert": "record",
    "serve": "serve",
    "show": "show",
    "tag": "record",
}

#: A command sets this key of its context's `meta` to the status of an error, if that is not to be 1.
ERROR_STATUS = "rdflib_timetravel.error_status"
#: This key holds the warnings that the command has given so far.
WARNINGS = "rdflib_timetravel.warnings"

_EPILOG = f"""\b
Environment:
  {PREFIX}DATA, {PREFIX}PROVENANCE   default sources
  {PREFIX}USER, {PREFIX}PASSWORD     Basic authentication
  {PREFIX}TOKEN                                a bearer token
  {PREFIX}CACHE                                the folder for indexes
"""


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:  # noqa: ARG002
        return sorted(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:  # noqa: ARG002
        if cmd_name not in COMMANDS:
            return None
        module = import_module(f"{__package__}.{COMMANDS[cmd_name]}")
        command: click.Command = getattr(module, cmd_name)
        return command

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        if args[0] not in COMMANDS:
            # click suggests a near name from the commands that it holds, and it holds none until now.
            self.commands = {name: click.Command(name) for name in COMMANDS}
        return super().resolve_command(ctx, args)


@click.group(cls=_LazyGroup, epilog=_EPILOG, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="rdflib-timetravel", message="%(prog)s %(version)s")
def cli() -> None:
    """Ask what an RDF graph said at any past moment, from its OCDM provenance or its git history."""
