"""The Estimator block."""

from collections.abc import Sequence
from typing import Any

from gnuradio import gr
from risce._arrays import Array
from risce._errors import choose
from risce.blocks.base import Block, as_records, checked_link, limit_blas_threads, record_port
from risce.blocks.overload import max_delay
from risce.link import Link
from risce.model.channels import band_arrays, channels_in
from risce.model.records import frame_type
from risce.network.pmt_wire import Pair
from risce.receiver.frame_estimator import FrameEstimator
from risce.receiver.warm_up import warm_up_estimator
from risce.settings.estimators import METHODS, TRACKER


class estimator(Block):
    """Frames in, estimates out. Each good estimate also leaves the `estimate` port as a PDU of its cascade."""

    def __init__(self, link: Link, method: str | None = None) -> None:
        settings = checked_link(link).settings
        limit_blas_threads()
        self._frame_type = frame_type(settings, len(link.schedule))
        self._estimate = FrameEstimator(link, choose("method", method or settings.estimator.method, METHODS))
        super().__init__("risce estimator", link, [record_port(self._frame_type)], [record_port(self._estimate.dtype)])
        self.set_tag_propagation_policy(gr.TPP_ONE_TO_ONE)
        self.buffer_records(self._estimate.dtype)
        self.add_output("estimate", carries_results=True)
        warm_up_estimator(TRACKER if settings.training.tracking_patterns else self.method(), link)

    def set_method(self, method: str) -> None:
        method = choose("method", method, METHODS)
        warm_up_estimator(method, self.link)
        self._estimate.set_method(method)

    def method(self) -> str:
        return self._estimate.method

    def on_start(self) -> None:
        self._estimate.max_delay = max_delay(self)

    def compiled_seconds(self, seconds: float, made: int) -> float:
        return seconds / made

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(len(inputs[0]), len(outputs[0]))
        estimates = as_records(outputs[0][:count], self._estimate.dtype)
        count = self._estimate(as_records(inputs[0][:count], self._frame_type), estimates)
        if self.is_connected("estimate"):
            for estimate in estimates[:count]:
                if estimate["fit"]["good"]:
                    self._publish(estimate)
        self.consume_each(count)
        return count

    def _publish(self, estimate: Any) -> None:
        arrays = band_arrays(channels_in(estimate), with_cascade=True)
        cascade = arrays.pop("cascade")
        if self.link.combs:
            arrays["frequencies_hz"] = self.link.frequencies_hz
        meta = {name: getattr(self.link, name) for name in ("elements", "antennas", "users")}
        meta |= {name: estimate["measured"][name] for name in ("frame", "start_sample", "noise_var")}
        meta |= {name: estimate["fit"][name] for name in ("predicted_nmse", "check_nmse")}
        self.publish("estimate", Pair(meta | arrays, cascade))
