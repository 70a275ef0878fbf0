"""gr-risce init"""

from pathlib import Path
from typing import Annotated

import typer

from risce._errors import RisceError
from risce._words import counted
from risce.cli.options import Force

# The folders stay side by side, since a flowgraph names its link file as ../examples/NAME.toml.
_CONTENTS = {"examples": "*.toml", "apps": "*.grc"}


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to write them. It is made if need be.")],
    force: Force = False,
) -> None:
    """Write the example link files and Companion flowgraphs into a folder of your own.

    Example: gr-risce init my-lab
    """
    from risce._files import atomic_write
    from risce.cli.installation import shipped_folder

    originals = {}
    for name, pattern in _CONTENTS.items():
        for original in sorted(shipped_folder(name, pattern).glob(pattern)):
            originals[folder / name / original.name] = original.read_bytes()
    _check_places(list(originals))
    changed = [path for path, content in originals.items() if not _holds(path, content)]
    if not force:
        _refuse_to_replace(changed)
    for path in changed:
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(path, force=True) as temporary:
            temporary.write_bytes(originals[path])
    print(f"Wrote {counted(len(changed), 'file')} in {folder}" if changed else f"Already up to date in {folder}")
    print("The link files are in examples/ and the flowgraphs in apps/. From that folder, try:")
    print("  gr-risce run examples/lab-rehearsal.toml")
    print("  gr-risce grc apps/simulated_link.grc")


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _check_places(files: list[Path]) -> None:
    """Refuse before the first file is written, so that a refusal leaves the folder as it was."""
    for file in files:
        if file.is_dir():
            raise RisceError(f"{file} is a folder, where a file must go; move it away or choose another FOLDER")
        for parent in file.parents:
            if parent.exists() and not parent.is_dir():
                raise RisceError(f"{parent} is a file, where a folder must go; move it away or choose another FOLDER")


def _refuse_to_replace(files: list[Path]) -> None:
    taken = [file for file in files if file.exists() or file.is_symlink()]
    if taken:
        raise RisceError(
            f"this would replace {counted(len(taken), 'changed file')}, starting with {taken[0]}; "
            "choose another FOLDER, or add --force"
        )
