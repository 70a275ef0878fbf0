"""gr-risce grc"""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from risce._errors import RisceError


def command(
    file: Annotated[Path | None, typer.Argument(metavar="[FILE]", help="A flowgraph, such as one in apps/.")] = None,
) -> None:
    """Open GNU Radio Companion with the blocks, and install nothing.

    Example: gr-risce grc apps/simulated_link.grc
    """
    from risce._files import existing_file
    from risce.cli.doctor_checks import companion_problem
    from risce.cli.installation import Installation, companion_program, definitions

    files = [str(existing_file(file).absolute())] if file else []
    program = companion_program()
    if problem := companion_problem(sys.executable, open_screen=True):
        raise RisceError(problem)
    installation = Installation.find()
    environment = dict(os.environ)
    # Companion warns of each block that it finds twice.
    if installation.present() != installation.wanted():
        folders = [os.environ.get("GRC_BLOCKS_PATH"), str(definitions())]
        environment["GRC_BLOCKS_PATH"] = os.pathsep.join(filter(None, folders))
    # Companion runs flowgraphs with the Python that runs it.
    os.execve(sys.executable, [sys.executable, str(program), *files], environment)
