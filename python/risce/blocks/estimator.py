from collections.abc import Sequence

from gnuradio import gr
from risce._arrays import Array
from risce._errors import choose
from risce.blocks.base import Block, as_records, checked_link, limit_blas_threads, record_port
from risce.link import Link
from risce.model.records import frame_type
from risce.network.pmt_wire import Pair
from risce.receiver.frame_estimator import FrameEstimator
from risce.receiver.warm_up import warm_up_estimator
from risce.settings.receiver import METHODS


class estimator(Block):
    """Frames in, estimates out. Each good estimate also leaves the `estimate` port as a PDU of its cascade."""

    def __init__(self, link: Link, method: str | None = None) -> None:
        self._link = checked_link(link)
        self._frame_type = frame_type(link.layouts[0], link.antennas, link.users)
        limit_blas_threads()
        self._estimate = FrameEstimator(link, choose("method", method or link.settings.estimator.method, METHODS))
        super().__init__("risce estimator", [record_port(self._frame_type)], [record_port(self._estimate.dtype)])
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.buffer_records(self._estimate.dtype)
        self.add_output("estimate")
        warm_up_estimator("tracker" if len(link.layouts) > 1 else self.method())

    def set_method(self, method: str) -> None:
        method = choose("method", method, METHODS)
        warm_up_estimator(method)
        self._estimate.set_method(method)

    def method(self) -> str:
        return self._estimate.method

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        estimates = as_records(outputs[0][:count], self._estimate.dtype)
        count = self._estimate(as_records(inputs[0][:count], self._frame_type), estimates)
        if self.is_connected("estimate"):
            self._publish(estimates[:count])
        self.consume_each(count)
        return count

    def _publish(self, estimates: Array) -> None:
        link = self._link
        shape = {"elements": link.elements, "antennas": link.antennas, "users": link.users}
        names = (
            "frame",
            "start_sample",
            "noise_var",
            "predicted_nmse",
            "check_nmse",
            "ris_to_bs",
            "users_to_ris",
            "direct",
        )
        for estimate in estimates[estimates["good"]]:
            self.publish("estimate", Pair(shape | {name: estimate[name] for name in names}, estimate["cascade"]))
