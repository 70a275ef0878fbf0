"""What the `zmq` driver and `surface serve` say to each other: one JSON object a message."""

import json
from typing import Any

from risce._errors import RisceError

VERSION = 1
# Neither end takes a longer message, so that a peer cannot fill its memory.
MAX_BYTES = 2**16
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5570"
# The other end may send anything as its version, so an error quotes only this much.
_QUOTED_LETTERS = 20


def encode(**fields: Any) -> bytes:
    return json.dumps({"version": VERSION, **fields}, separators=(",", ":")).encode()


def decode(message: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(message)
    except (ValueError, RecursionError):
        fields = None
    if not isinstance(fields, dict) or "version" not in fields:
        raise RisceError(f'a surface message is a JSON object that holds "version": {VERSION}')
    if fields["version"] != VERSION:
        theirs = repr(fields["version"])[:_QUOTED_LETTERS]
        raise RisceError(
            f"one end speaks version {theirs} of the surface messages and the other version "
            f"{VERSION}; install the same gr-risce on both"
        )
    return fields
