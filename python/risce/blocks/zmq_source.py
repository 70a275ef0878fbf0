"""The block that brings the antennas' samples in over ZeroMQ."""

import logging
from collections.abc import Sequence
from typing import Any

from risce._arrays import Array
from risce.blocks.base import SAMPLE_BUFFER, Block, checked_link, sample_ports
from risce.blocks.pmts import FRAME_TAG, GAP_TAG, TIME_TAG, to_pmt
from risce.link import Link
from risce.network.sample_stream import Chunk, SampleStream
from risce.network.subscriber import Subscriber

# How soon the block notices that it must stop.
_WAIT_SECONDS = 0.05
# A flood of tiny or useless messages must not keep the block from being stopped.
_MESSAGES_PER_CALL = 1000


class zmq_source(Block):
    """K antennas' samples out, from one ZMQ PUB Sink or PUSH Sink of K-item vectors, with or without tags.

    It passes on `rx_time` and `risce_frame` tags, and puts a `risce_gap` tag wherever the stream is broken, with
    the number of samples lost, or 0 if that is unknown. All tags are on output 0.

    endpoint: where the sender listens. Left out: the link's `zmq.samples`.
    """

    def __init__(self, link: Link, endpoint: str | int | None = None) -> None:
        self._stream = SampleStream(checked_link(link))
        self._subscriber = Subscriber(link.settings.zmq.endpoint("samples", endpoint), self._stream.max_bytes)
        super().__init__("risce zmq source", link, None, sample_ports(link.antennas))
        self._chunk: Chunk | None = None
        self._taken = 0
        self._warned: set[str] = set()
        self.buffer_at_least(SAMPLE_BUFFER)
        self.set_blkd_input_timer_value(1)  # It waits on its socket instead.

    def status(self) -> dict[str, Any]:
        """Its "counters", and "advice" while the sender is absent or sends the wrong thing."""
        advice = self._subscriber.problem or self._stream.advice
        status: dict[str, Any] = {"counters": dict(self._stream.counters)}
        if advice:
            status |= {"locked": False, "advice": advice}
        return status

    def link_status(self) -> dict[str, Any]:
        return self.status()

    def on_stop(self) -> None:
        self._subscriber.close()
        self._stream.forget_sender()
        self._chunk = None

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        made = 0
        for turn in range(_MESSAGES_PER_CALL):
            if self._chunk is None:
                received = self._subscriber.receive(_WAIT_SECONDS if turn == 0 else 0)
                if received is None:
                    break
                self._chunk = self._stream.add(received)
                self._taken = 0
            if self._chunk is not None:
                made += self._deliver(self._chunk, outputs, made)
            if made == len(outputs[0]):
                break
        if (advice := self._stream.advice) and advice not in self._warned:
            self._warned.add(advice)
            logging.getLogger("risce").warning("gr-risce: warning: %s: %s", self._subscriber.endpoint, advice)
        return made

    def _deliver(self, chunk: Chunk, outputs: Sequence[Array], position: int) -> int:
        first = self._taken
        samples = chunk.samples[first : first + len(outputs[0]) - position]
        for antenna, output in enumerate(outputs):
            output[position : position + len(samples)] = samples[:, antenna]
        self._taken += len(samples)
        gaps = [] if chunk.lost is None else [(0, chunk.lost)]
        for key, tags in ((GAP_TAG, gaps), (TIME_TAG, chunk.times), (FRAME_TAG, chunk.frames)):
            for at, value in tags:
                if first <= at < self._taken:
                    self.tag(position + at - first, key, to_pmt(value))
        if self._taken == len(chunk.samples):
            self._chunk = None
        return len(samples)
