"""`orientlab` without a command: the app."""

from pathlib import Path
from typing import Annotated

import typer

from orient_core.version import __version__
from orient_ui.shell.launch import DEFAULT_PORT, launch


def serve(
    ctx: typer.Context,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help=f"Unset: the first free one from {DEFAULT_PORT}.")
    ] = None,
    host: Annotated[
        str, typer.Option(help="0.0.0.0 serves a class, with limits for each visitor.")
    ] = "127.0.0.1",
    maps: Annotated[Path | None, typer.Option(help="A folder of maps to offer in the app.")] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Don't open a browser.")] = False,
    version: Annotated[bool, typer.Option("--version", help="Print the version and stop.")] = False,
) -> None:
    """Find the orientations of cryo-EM images from their common lines. Without a command, open the app."""
    if version:
        print(f"orientlab {__version__}")
        raise typer.Exit
    if ctx.invoked_subcommand is None:
        launch(port, host, maps, open_browser=not no_browser)
