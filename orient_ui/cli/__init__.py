"""The `orientlab` command."""

import sys
from typing import NoReturn

import typer

from orient_core.errors import InputError
from orient_core.solvers.own import load_own_solvers
from orient_ui.cli.diagnose import diagnose
from orient_ui.cli.export import export
from orient_ui.cli.run import run
from orient_ui.cli.serve import serve
from orient_ui.cli.sweep import sweep

cli = typer.Typer(
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "token_normalize_func": lambda name: name.lower().replace("_", "-"),
    },
)
cli.callback(invoke_without_command=True)(serve)
for command in (run, export, diagnose, sweep):
    cli.command()(command)


def main() -> None:
    """Every refusal is one line on stderr and exit code 2."""
    try:
        load_own_solvers()
        sys.exit(cli(prog_name="orientlab", standalone_mode=False))
    except InputError as error:
        _refuse(str(error))
    except typer.TyperException as error:
        _refuse(f"{error.format_message()} See orientlab --help.")
    except MemoryError:
        _refuse("This machine ran out of memory: lower K or the box.")
    except typer.Abort:
        sys.exit(130)


def _refuse(message: str) -> NoReturn:
    print("orientlab:", *message.splitlines(), file=sys.stderr)
    sys.exit(2)
