"""`orientlab simulate`: simulated particles as a RELION project."""

from pathlib import Path
from typing import Annotated, Any

import typer

from orient_core.settings import EXPORTED_SETTINGS
from orient_ui.cli.flags import add_flags, given_values
from orient_ui.cli.rows import print_rows


def simulate(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the particles here, and the truth to DIR/key.")
    ],
    students: Annotated[
        str | None, typer.Option(metavar="N", help="Make N blind sets, and DIR/key/answers.csv.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite files in --out.")] = False,
    **given: Any,
) -> None:
    """Write simulated particles as a RELION project, with the truth apart."""
    from orient_core.pipeline.exporting import write_simulation

    written = write_simulation(out, given_values(given), students=students, force=force)
    print_rows(("Wrote", path) for path in written)


add_flags(simulate, EXPORTED_SETTINGS)
