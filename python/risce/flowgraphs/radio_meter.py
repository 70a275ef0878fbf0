"""The link's radio, real or virtual, as a power meter."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import copy

from gnuradio import blocks, gr
from risce._arrays import Array
from risce._errors import RisceError
from risce.blocks.power_probe import PowerProbe
from risce.blocks.radio_source import radio_source
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.users import add_users
from risce.link import Link
from risce.meters.base import Meter, Stopped
from risce.meters.samples import user_band
from risce.radios.testbed import Testbed, testbed_of
from risce.surfaces import Surface


class RadioMeter(Meter):
    """One user's power at one antenna, in dB of full scale. With the role "both", it also sends the users' pilots."""

    def __init__(self, link: Link, antenna: int, user: int, samples: int, settle: float | None, timeout: float) -> None:
        link = copy(link)  # The copy has a testbed of its own.
        self._testbed = testbed_of(link)
        _check(self._testbed)
        self._flowgraph = Flowgraph("radio meter", link)
        # Whole periods keep each user's tones out of the others' bins.
        period = link.settings.pilot_length
        samples = period * math.ceil(samples / period)
        self._probe = PowerProbe("risce radio meter", link, "complex", samples, settle, timeout)
        self._probe.band = user_band(link, user, samples)
        self._antenna = antenna

    @contextmanager
    def running(self) -> Iterator[Surface]:
        """Open the link's surface and then its radios, which run for the length of a `with` block."""
        with ExitStack() as resources:
            self._surface = self._testbed.open_surface(resources)
            self._connect()
            with self._flowgraph.running():
                yield self._surface

    def read_db(self, states: Array) -> float:
        try:
            return self._probe.read_db(self._surface, states)
        except Stopped:
            raise self._flowgraph.why_samples_ended() from None

    def _connect(self) -> None:
        flowgraph = self._flowgraph
        link = flowgraph.link
        if self._testbed.radio.role == "both":
            add_users(flowgraph)
        source = radio_source(link)
        for port in range(link.antennas):
            sink = self._probe if port == self._antenna else blocks.null_sink(gr.sizeof_gr_complex)
            flowgraph.connect((source, port), sink)


def _check(testbed: Testbed) -> None:
    """All that can be refused without opening a radio."""
    radio = testbed.radio
    if radio.role == "users":
        raise RisceError('a radio with role = "users" receives nothing; set radio.role to "base_station" or "both"')
    testbed.setup("receive")
    if radio.role == "both":
        testbed.setup("users")
