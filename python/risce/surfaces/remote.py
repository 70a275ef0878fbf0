"""The `zmq` driver: a surface that `gr-risce surface serve` shares from another process or computer."""

from __future__ import annotations

import secrets
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import zmq
from numpy.typing import ArrayLike

from risce._arrays import Array
from risce._errors import RisceError
from risce._sockets import connect, parse_endpoint
from risce.surfaces.base import Surface, state_vector
from risce.surfaces.messages import DEFAULT_ENDPOINT, MAX_BYTES, decode, encode

if TYPE_CHECKING:
    from risce.settings.surface import SurfaceSettings

# A request is lost if the server restarts, so it is sent again this often before a call gives up.
_SENDS_PER_TIMEOUT = 10
# A state is kept in one byte.
_MOST_BITS = 8
# The server may send any text as its error, so only this much is shown.
_QUOTED_LETTERS = 400


class RemoteSurface(Surface):
    """A call gives up after `timeout` seconds, within which the server may start or restart unnoticed."""

    def __init__(
        self,
        address: str,
        settings: SurfaceSettings | None,
        timeout: float = 5.0,
        server_key: str | Path | None = None,
        secret_key: str | Path | None = None,
    ) -> None:
        if settings is not None:
            server_key = server_key or settings.server_key
            secret_key = secret_key or settings.secret_key
        self._endpoint = parse_endpoint(address or DEFAULT_ENDPOINT)
        self._timeout = timeout
        self._keys = server_key, secret_key
        self._client = secrets.token_hex(8)
        self._number = 0
        self._socket = connect(zmq.DEALER, self._endpoint, MAX_BYTES, *self._keys)
        try:
            reply = self._exchange(command="describe")
        except BaseException:
            self.close()
            raise
        self.shape = tuple(reply["shape"])
        self.bits = reply["bits"]
        self._server_retries = reply["retries"]
        self._server_restarts = reply["restarts"]
        self.retries = 0

    def apply(self, states: ArrayLike) -> None:
        self._request(command="apply", states=state_vector(states, self.shape, self.bits).tolist())

    def read(self) -> Array | None:
        states = self._request(command="read").get("states")
        return None if states is None else state_vector(states, self.shape, self.bits)

    def close(self) -> None:
        self._socket.close()

    def _request(self, **fields: Any) -> dict[str, Any]:
        reply = self._exchange(**fields)
        if (tuple(reply["shape"]), reply["bits"]) != (self.shape, self.bits):
            raise RisceError(
                f"{self._endpoint} now serves another kind of surface; serve the first one, or start again"
            )
        # The server's totals start from zero when it restarts.
        self.retries += max(0, reply["retries"] - self._server_retries)
        self.restarts += max(0, reply["restarts"] - self._server_restarts)
        self._server_retries = reply["retries"]
        self._server_restarts = reply["restarts"]
        return reply

    def _exchange(self, **fields: Any) -> dict[str, Any]:
        if self._socket.closed:
            raise RisceError(f"the surface at {self._endpoint} has been closed; open it again")
        self._number += 1
        message = encode(client=self._client, id=self._number, **fields)
        deadline = time.monotonic() + self._timeout
        sends = 0
        while time.monotonic() < deadline and self._socket.poll(_milliseconds_until(deadline), zmq.POLLOUT):
            try:
                self._socket.send_multipart([b"", message], zmq.NOBLOCK)
            except zmq.Again:
                continue
            if sends:
                self.retries += 1
            sends += 1
            next_send = time.monotonic() + self._timeout / _SENDS_PER_TIMEOUT
            if reply := self._await_reply(min(deadline, next_send)):
                return reply
        # ZeroMQ does not call again after a failed handshake, and nothing stale may wait for the next server.
        fresh = connect(zmq.DEALER, self._endpoint, MAX_BYTES, *self._keys)
        self._socket.close()
        self._socket = fresh
        keys = "that each end has the other's public key" if self._keys[0] else "whether it needs keys"
        raise RisceError(
            f"no answer from {self._endpoint} within {self._timeout:g} s; "
            f"check that `gr-risce surface serve` listens there, and {keys}"
        )

    def _await_reply(self, deadline: float) -> dict[str, Any] | None:
        while time.monotonic() < deadline and self._socket.poll(_milliseconds_until(deadline)):
            try:
                reply = decode(self._socket.recv_multipart()[-1])
            except RisceError as error:
                raise RisceError(f"{self._endpoint} does not answer as this `surface serve` does: {error}") from None
            # An error with no id means that the server could not read the request at all.
            if "error" in reply and reply.get("id") in (None, self._number):
                raise RisceError(f"{self._endpoint}: {str(reply['error'])[:_QUOTED_LETTERS]}")
            if reply.get("id") == self._number:
                if not _describes_surface(reply):
                    raise RisceError(f"{self._endpoint} did not describe a surface; is it `gr-risce surface serve`?")
                return reply
        return None


def _milliseconds_until(deadline: float) -> int:
    return max(1, round(1000 * (deadline - time.monotonic())))


def _describes_surface(reply: dict[str, Any]) -> bool:
    match reply:
        case {"shape": [int(rows), int(columns)], "bits": int(bits), "retries": int(), "restarts": int()}:
            return min(rows, columns) > 0 and rows * columns < MAX_BYTES and 1 <= bits <= _MOST_BITS
    return False
