"""gr-risce keys"""

from pathlib import Path
from typing import Annotated

import typer

from risce._errors import RisceError
from risce.cli.options import Force


def command(
    name: Annotated[Path, typer.Argument(metavar="NAME", help="Writes NAME.key and NAME.key_secret.")],
    force: Force = False,
) -> None:
    """Make a pair of keys for one end of an encrypted ZeroMQ connection.

    Copy NAME.key to the other end, and keep NAME.key_secret. ZeroMQ calls these CURVE keys.

    Example: gr-risce keys lab
    """
    from risce._sockets import write_keys

    if name.is_dir():
        raise RisceError(f"{name} is a folder; give a name for the pair, like {name / 'lab'}")
    public, secret = write_keys(name, force)
    print(f"{public}: the public key; copy it to the other end")
    print(f"{secret}: the secret key; keep it on this computer")
