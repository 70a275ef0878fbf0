"""The Modem Transmitter block."""

import threading
from collections.abc import Callable, Sequence
from functools import partial, update_wrapper
from typing import Any

import numpy as np
import pmt
from numpy.typing import ArrayLike

from risce._arrays import Array
from risce._errors import RisceError, choose
from risce.beamforming.calibration import checked_calibration
from risce.blocks.base import SAMPLE_BUFFER, checked_link, checked_user, sample_ports, write_rows
from risce.blocks.burst_sender import REMEMBERED_PAUSES, BurstSender
from risce.blocks.code_parts import StockCodeParts
from risce.blocks.failures import guarded
from risce.blocks.pmts import PRECODER_TAG, from_pmt, to_pmt
from risce.link import Link
from risce.model.decision import decision_from_pdu
from risce.modem.deliveries import Deliveries, report_from_pdu
from risce.modem.packets import PacketQueue
from risce.modem.traffic import fill_with_test_packets
from risce.modem.transmitter import Transmitter
from risce.network.pmt_wire import Pair
from risce.receiver.warm_up import warm_up_rates
from risce.settings.receiver import PRECODERS


class modem_transmitter(BurstSender):
    """PDUs for each user in, on the ports `user0`, `user1` and so on; K antennas' samples out.

    For each message on `pause` it sends one pause's worth of precoded OFDM bursts, with `risce_burst` on the first
    sample. A packet that finds its user's queue full is counted as lost. The `queues` port says how much room is left,
    and `offer` waits for room. The users' reports come in on `feedback`, and their figures leave by `downlink`.

    calibration: as for `precoder`.
    """

    most_messages = REMEMBERED_PAUSES - 1
    """A simulation waits while this many pauses are unsent."""

    def __init__(self, link: Link, precoder: str | None = None, calibration: ArrayLike | None = None) -> None:
        super().__init__("risce modem transmitter", checked_link(link), None, sample_ports(link.antennas))
        self.set_precoder(precoder or link.settings.beamforming.precoder)
        self._calibration = checked_calibration(calibration, link.antennas)
        self._transmitter = Transmitter(link, StockCodeParts())
        self._deliveries = Deliveries(link.users)
        self._changed = threading.Condition()
        self._unsent: Array = np.zeros((link.antennas, 0), np.complex64)
        self._waiting: list[bool] | None = None
        self.fill: Callable[[int, PacketQueue], None] | None = None
        """Is given each user and its queue before every pause."""
        if link.settings.downlink.test_traffic:
            self.fill = fill_with_test_packets
        self._add_packet_inputs()
        self.add_input("feedback", self.on_feedback)
        for port in ("waiting", "queues", "downlink"):
            self.add_output(port)
        self.buffer_at_least(SAMPLE_BUFFER // 2)
        warm_up_rates()

    def _add_packet_inputs(self) -> None:
        for port, user in packet_ports(self.link).items():
            handler: Any = update_wrapper(partial(self.on_packet, user), self.on_packet)
            handler.__name__ = f"on_{port}"  # GNU Radio finds a handler by its name.
            setattr(self, handler.__name__, handler)
            self.add_input(port, handler)

    def set_precoder(self, precoder: str) -> None:
        self._kind = choose("precoder", precoder, PRECODERS)

    def offer(self, user: int, packet: bytes, timeout: float | None = 0.0) -> bool:
        """Queue a packet from any thread, once there is room. False means that there was none within `timeout`."""
        queue = self._transmitter.queues[checked_user(user, self.link)]
        with self._changed:
            has_room = self._changed.wait_for(lambda: queue.has_room(len(packet)), timeout)
            if has_room:
                queue.add(bytes(packet))
        return has_room

    def figures(self) -> dict[str, Any]:
        """The users' figures as on the `downlink` port, and each queue's as on `queues`."""
        with self._changed:
            return self._deliveries.figures() | self._transmitter.queue_figures()

    def least_bytes(self) -> int:
        """What a pause carries to a user who is served at all."""
        return self._transmitter.least_bytes

    def held_messages(self) -> int:
        return len(self._pauses)

    def link_status(self) -> dict[str, Any]:
        refused = sum(queue.refused for queue in self._transmitter.queues)
        if not refused:
            return {}
        warning = "packets come faster than the downlink carries them; send less, or raise downlink.queue_bytes"
        return {"counters": {"refused_packets": refused}, "warnings": [warning]}

    @guarded
    def on_packet(self, user: int, message: Any) -> None:
        if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
            raise RisceError("a packet must be a PDU of bytes; connect a block such as Socket PDU")
        with self._changed:
            self._transmitter.queues[user].add(from_pmt(pmt.cdr(message)).tobytes())

    @guarded
    def on_feedback(self, message: Any) -> None:
        report, points = report_from_pdu(from_pmt(message), self.link.users)
        with self._changed:
            self._deliveries.add(report, points)
        self._transmitter.learn(report)

    def on_resume(self) -> None:
        self._unsent = self._unsent[:, :0]

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        while self._pauses and not self._unsent.size:
            self._begin(from_pmt(self._pauses.popleft()))
        count = min(len(outputs[0]), self._unsent.shape[1])
        write_rows(outputs, self._unsent[:, :count])
        self._unsent = self._unsent[:, count:]
        return count

    def _begin(self, pause: Any) -> None:
        decision = decision_from_pdu(pause, self.link.settings)
        if decision.band is None:
            return  # No estimate has been good yet.
        with self._changed:
            if self.fill:
                for user, queue in enumerate(self._transmitter.queues):
                    self.fill(user, queue)
            self._unsent = self._transmitter.send(decision, self._calibration[:, None] * decision.band, self._kind)
            self._deliveries.note_finished(np.array([queue.finished for queue in self._transmitter.queues]))
            self._changed.notify_all()
            meta = {"frame": decision.frame, "pattern": decision.pattern, "precoder": self._kind}
            self._report(meta)
        timing, _ = pause
        self.tag_burst(self._unsent.shape[1], timing)
        if "follows" in timing:
            self.tag(0, PRECODER_TAG, to_pmt(meta | {"follows": timing["follows"]}))

    def _report(self, meta: dict[str, Any]) -> None:
        deliveries = self._deliveries
        queues = self._transmitter.queues
        # A user learns of its last losses from the next header, so it is served until it has.
        waiting = [bool(queue) or not deliveries.is_settled(user, queue.finished) for user, queue in enumerate(queues)]
        if waiting != self._waiting:
            self._waiting = waiting
            self.publish("waiting", Pair(None, np.array(waiting, np.uint8)))
        if self.is_connected("queues"):
            self.publish("queues", self._transmitter.queue_figures())
        if deliveries.has_reports:
            self.publish("downlink", Pair(meta | deliveries.figures(), deliveries.points))


def packet_ports(link: Link) -> dict[str, int]:
    """Each port for packets, and its user. Companion leaves the number off a port that has no siblings."""
    ports = {f"user{user}": user for user in range(link.users)}
    return ports | {"user": 0} if link.users == 1 else ports
