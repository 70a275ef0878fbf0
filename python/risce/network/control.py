"""Both ends of the control socket: one JSON object asks, and one answers."""

import threading
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import zmq

from risce._errors import RisceError, choose
from risce._sockets import connect, parse_endpoint
from risce.network.messages import decode_json, encode_json

VERSION = 1
# Far above any real request or status, and small enough to do no harm.
MAX_REQUEST_BYTES = 2**12
_MAX_REPLY_BYTES = 2**20
# How soon the server notices that it must stop.
_POLL_MS = 50
# Long enough for a receiver that was started a moment ago.
_CONNECT_SECONDS = 15.0
# The other end may send any text, so an error quotes only this many of its characters.
_QUOTED_NAME = 40
_QUOTED_ERROR = 400


class ControlServer:
    """Answers from `status()`, and calls `change(key, value)` for the keys in `keys`."""

    def __init__(
        self, status: Callable[[], dict[str, Any]], keys: Collection[str], change: Callable[[str, Any], None]
    ) -> None:
        self._status = status
        self._keys = keys
        self._change = change
        self.refused = 0

    def serve(self, router: zmq.Socket, stop: threading.Event) -> None:
        while not stop.is_set():
            if router.poll(_POLL_MS):
                client, *parts = router.recv_multipart()
                # REQ puts an empty part before the request, and may put a request number before that.
                body = parts.index(b"") + 1 if b"" in parts[:-1] else 0
                request = parts[body] if len(parts) == body + 1 else b""
                router.send_multipart([client, *parts[:body], self.answer(request)])

    def answer(self, message: bytes) -> bytes:
        try:
            self._carry_out(decode_json(message, "a request", VERSION))
            return encode_json({"version": VERSION, "status": self._status(), "keys": list(self._keys)})
        except Exception as error:  # Whatever went wrong, the client must hear of it and the link go on.
            self.refused += 1
            cause = str(error) if isinstance(error, RisceError) else f"{type(error).__name__}: {error}"
            return encode_json({"version": VERSION, "error": cause})

    def _carry_out(self, request: dict[str, Any]) -> None:
        command = choose("command", str(request.pop("command", ""))[:_QUOTED_NAME], ("status", "set"))
        if command == "status" and request:
            raise RisceError('"status" takes no other fields; to change something, use "set"')
        if command == "set":
            if set(request) != {"key", "value"} or not isinstance(request["value"], str | int | float):
                raise RisceError('"set" takes a "key" and a "value", which is a string, a number, true or false')
            key = choose("key", str(request["key"])[:_QUOTED_NAME].replace("-", "_"), self._keys)
            value = request["value"]
            if key == "paused" and not isinstance(value, bool):
                raise RisceError("paused must be true or false")
            self._change(key, value)


def ask(
    endpoint: str, request: dict[str, Any], timeout: float, server_key: Path | None, secret_key: Path | None
) -> dict[str, Any]:
    """Send one request, and return the status in its reply."""
    endpoint = parse_endpoint(endpoint)
    message = encode_json({"version": VERSION, **request})
    if len(message) > MAX_REQUEST_BYTES:
        raise RisceError(f"a request may hold {MAX_REQUEST_BYTES} bytes; check the key and the value")
    with connect(zmq.DEALER, endpoint, _MAX_REPLY_BYTES, server_key, secret_key) as client:
        client.sndtimeo = round(1000 * min(timeout, _CONNECT_SECONDS))
        try:
            client.send_multipart([b"", message])
        except zmq.Again:
            keys = "that each end has the other's public key" if server_key else "whether it needs keys"
            raise RisceError(
                f"cannot reach {endpoint}; check that `gr-risce run --control` listens there, and {keys}"
            ) from None
        if not client.poll(round(1000 * timeout)):
            raise RisceError(f"no answer from {endpoint} within {timeout:g} s; ask for the status, or raise --timeout")
        reply = decode_json(client.recv_multipart()[-1], f"the reply from {endpoint}", VERSION)
    if "error" in reply:
        raise RisceError(str(reply["error"])[:_QUOTED_ERROR])
    if not isinstance(reply.get("status"), dict):
        raise RisceError(f"{endpoint} sent no status; check that it is the control socket of `gr-risce run`")
    return reply["status"]
