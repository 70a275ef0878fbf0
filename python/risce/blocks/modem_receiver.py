"""The Modem Receiver block."""

from collections.abc import Callable, Sequence

import numpy as np

from risce._arrays import Array
from risce.blocks.base import Block, checked_link, checked_user, sample_ports
from risce.blocks.code_parts import StockCodeParts
from risce.link import Link
from risce.modem.deliveries import SHOWN_POINTS, UserReport
from risce.modem.receiver import Reception, UserReceiver
from risce.network.pmt_wire import Pair

# A user that hears no burst still reports after this many samples, or after four frames and pauses if that is more.
_SILENT_SAMPLES = 2**18
_SILENT_PERIODS = 4


class modem_receiver(Block):
    """One user's antenna in. Its checked packets leave by `packets`, as PDUs of bytes.

    After each burst, `report` has a PDU of some of its equalised points, with the measured SINR and the user's totals.
    """

    def __init__(self, link: Link, user: int = 0) -> None:
        self._user = checked_user(user, checked_link(link))
        super().__init__("risce modem receiver", link, sample_ports(1), None)
        self._receiver = UserReceiver(link, user, StockCodeParts())
        self._samples = 0
        self._patience = max(_SILENT_SAMPLES, _SILENT_PERIODS * (link.frame_length + link.settings.downlink_samples))
        self._report_due = self._patience
        self.listeners: list[Callable[[UserReport, list[bytes], Array], None]] = []
        """Each is called in this block's thread with every report, its burst's packets and its points."""
        self.add_output("packets", carries_results=True)
        self.add_output("report")

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = len(inputs[0])
        self._samples += count
        for reception in self._receiver.add(inputs[0]):
            self._deliver(reception)
        if self._samples >= self._report_due:
            report = UserReport(self._user, self._samples / self.link.sample_rate, *self._receiver.packets.totals)
            self._report(report, [], np.zeros(0, complex))
        self.consume_each(count)
        return count

    def _deliver(self, reception: Reception) -> None:
        if self.is_connected("packets"):
            for packet in reception.packets:
                self.publish("packets", Pair({"user": self._user, "sinr_db": reception.sinr_db}, packet))
        header = reception.header
        report = UserReport(
            self._user,
            reception.end / self.link.sample_rate,
            *reception.totals,
            sinr_db=reception.sinr_db,
            predicted_sinr_db=header.predicted_sinr_db,
            frequency_offset_hz=reception.frequency_offset_hz,
            scheme=header.scheme.name if header.size else "",
        )
        stride = max(len(reception.points) // SHOWN_POINTS, 1)
        self._report(report, reception.packets, reception.points[::stride][:SHOWN_POINTS])

    def _report(self, report: UserReport, packets: list[bytes], points: Array) -> None:
        self._report_due = self._samples + self._patience
        self.publish("report", Pair(report._asdict(), points))
        for listener in self.listeners:
            listener(report, packets, points)
