"""gr-risce install-grc"""

from typing import Annotated

import typer


def command(remove: Annotated[bool, typer.Option("--remove", help="Take the blocks out again.")] = False) -> None:
    """Put the blocks in GNU Radio Companion, for this user."""
    from risce.cli.installation import Installation

    installation = Installation.find()
    changed = installation.remove() if remove else installation.install()
    if not changed:
        print("Nothing to remove." if remove else f"Already up to date in {installation.blocks}")
        return
    if count := sum(path.parent == installation.blocks for path in changed):
        files = f"{count} block file{'s' * (count > 1)}"
        print(f"Removed {files} from {installation.blocks}" if remove else f"Wrote {files} in {installation.blocks}")
    if installation.forwarder in changed:
        if installation.forwarder.exists():
            print(f"Wrote {installation.forwarder}, which leads {installation.python} to this gr-risce")
        else:
            print(f"Removed {installation.forwarder}")
    if not remove:
        print('Restart Companion. The blocks are under "RISCE".')
