"""gr-risce install-grc"""

from typing import Annotated

import typer

from risce._words import counted


def command(remove: Annotated[bool, typer.Option("--remove", help="Take the blocks out again.")] = False) -> None:
    """Put the blocks in GNU Radio Companion, for this user.

    Example: gr-risce install-grc
    """
    from risce.cli.installation import Installation

    installation = Installation.find()
    changed = installation.remove() if remove else installation.install()
    if not changed:
        print("Nothing to remove." if remove else f"Already up to date in {installation.blocks}")
        return
    if block_files := [path for path in changed if path.parent == installation.blocks]:
        files = counted(len(block_files), "block file")
        print(f"Removed {files} from {installation.blocks}" if remove else f"Wrote {files} in {installation.blocks}")
    if installation.forwarder in changed:
        if installation.forwarder.exists():
            print(f"Wrote {installation.forwarder}, which leads {installation.python} to this gr-risce")
        else:
            print(f"Removed {installation.forwarder}")
    if not remove:
        print('Restart Companion. The blocks are under "RISCE".')
