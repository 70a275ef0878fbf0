"""The end of the `zmq` driver that sits beside the device."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import zmq

from risce._errors import RisceError, choose
from risce.surfaces.base import Surface, state_vector
from risce.surfaces.messages import decode, encode

# The server looks this often whether it should stop.
_POLL_MS = 50
# Each connection brings a new client name, so the oldest must be forgotten.
_CLIENTS_REMEMBERED = 64
# A client may send anything as its command, so an error quotes only this much.
_QUOTED_LETTERS = 40


class SurfaceServer:
    """Answers requests for one surface. `report` receives each problem, once for a run of the same."""

    def __init__(self, surface: Surface, report: Callable[[str], object]) -> None:
        self.answered = 0
        self.refused = 0
        self._surface = surface
        self._report = report
        self._last_problem = ""
        self._latest: dict[str, tuple[int, bytes]] = {}

    def serve(self, router: zmq.Socket, stop: threading.Event) -> None:
        while not stop.is_set():
            if router.poll(_POLL_MS):
                *envelope, request = router.recv_multipart()
                if reply := self.answer(request):
                    router.send_multipart([*envelope, reply])

    def answer(self, message: bytes) -> bytes | None:
        """The reply to `message`; None for one that its client has since replaced."""
        try:
            request = decode(message)
            client = request.get("client")
            number = request.get("id", 0)
            if type(number) is not int or not isinstance(client, str | None):
                raise RisceError('"id" must be a whole number and "client" a string')
        except RisceError as error:
            return self._refuse(None, str(error))
        if client is None:
            return self._carry_out(request, number)
        # Clients send again until they hear back, and a straggler must not undo a newer pattern.
        if client not in self._latest or number > self._latest[client][0]:
            self._latest.pop(client, None)
            self._latest[client] = number, self._carry_out(request, number)
            if len(self._latest) > _CLIENTS_REMEMBERED:
                del self._latest[next(iter(self._latest))]
        latest, reply = self._latest[client]
        return reply if number == latest else None

    def _carry_out(self, request: dict[str, Any], number: int) -> bytes:
        surface = self._surface
        states = None
        try:
            asked = str(request.get("command"))[:_QUOTED_LETTERS]
            command = choose("command", asked, ("describe", "apply", "read"))
            if command == "apply":
                surface.apply(state_vector(request.get("states", ()), surface.shape, surface.bits))
            elif command == "read" and (held := surface.read()) is not None:
                states = np.ravel(held).tolist()
        except Exception as error:  # Another package's driver can fail in any way, and may work again next time.
            return self._refuse(number, str(error) or type(error).__name__)
        self.answered += 1
        self._last_problem = ""
        return encode(
            id=number,
            shape=[int(side) for side in surface.shape],
            bits=int(surface.bits),
            retries=surface.retries,
            restarts=surface.restarts,
            states=states,
        )

    def _refuse(self, number: int | None, problem: str) -> bytes:
        self.refused += 1
        if problem != self._last_problem:
            self._report(problem)
        self._last_problem = problem
        return encode(id=number, error=problem)
