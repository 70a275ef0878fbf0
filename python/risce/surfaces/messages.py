"""What the `zmq` driver and `surface serve` say to each other: one JSON object a message."""

import json
from typing import Any

from risce._errors import RisceError

VERSION = 1
MAX_BYTES = 2**16
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5570"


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
        raise RisceError(
            f"one end speaks version {repr(fields['version'])[:20]} of the surface messages and the other version "
            f"{VERSION}; install the same gr-risce on both"
        )
    return fields
