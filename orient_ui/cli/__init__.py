"""The `orientlab` command. Each command imports its work when it is called, so that help comes at once."""

import sys
from copy import copy
from typing import Any, NoReturn

import typer
from typer.core import TyperCommand, TyperGroup

from orient_core.errors import InputError
from orient_core.solvers.files import load_own_solvers
from orient_ui.cli.diagnose import diagnose
from orient_ui.cli.export import export
from orient_ui.cli.run import add_run_flags, run
from orient_ui.cli.serve import serve
from orient_ui.cli.simulate import simulate
from orient_ui.cli.sweep import sweep
from orient_ui.cli.watch import watch


class _Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _refuse_repeats(self, ctx, args)
        return super().parse_args(ctx, args)


class _Root(TyperGroup):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        _refuse_repeats(self, ctx, args)
        return super().parse_args(ctx, args)


cli = typer.Typer(
    cls=_Root,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "token_normalize_func": lambda name: name.lower().replace("_", "-"),
    },
)
cli.callback(invoke_without_command=True)(serve)
for command in (run, export, diagnose, watch, simulate, sweep):
    cli.command(cls=_Command)(command)


def main() -> None:
    """Every refusal is one line on stderr and exit code 2."""
    try:
        load_own_solvers()
        add_run_flags()
        sys.exit(cli(prog_name="orientlab", standalone_mode=False))
    except InputError as error:
        _refuse(str(error))
    except typer.TyperException as error:
        _refuse(f"{error.format_message()} See orientlab --help.")
    except MemoryError:
        _refuse("This machine ran out of memory: lower K or the box.")
    except typer.Abort:
        sys.exit(130)


def _refuse_repeats(command: Any, context: Any, args: list[str]) -> None:
    """The parser would keep the last of a flag's values without a word."""
    single = [
        each for each in command.params if each.opts[0][0] == "-" and not (each.multiple or each.is_flag)
    ]
    probe = copy(command)
    probe.params = [copy(each) for each in command.params]
    for each, own in zip(probe.params, command.params, strict=True):
        each.multiple |= own in single
    given = probe.make_parser(context).parse_args(list(args))[0]
    for each in single:
        if len(set(given.get(each.name) or ())) > 1:
            raise InputError(f"{each.opts[0]} is given more than once, with different values: keep one.")


def _refuse(message: str) -> NoReturn:
    print("orientlab:", *message.splitlines(), file=sys.stderr)
    sys.exit(2)
