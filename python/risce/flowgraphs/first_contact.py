"""A first look at a testbed, before any sweep."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from copy import copy
from typing import Any

import numpy as np

from risce._arrays import Array, decibels, power
from risce._errors import RisceError
from risce.blocks.radio_source import radio_source
from risce.blocks.stepped_input import SteppedInput
from risce.flowgraphs.base import Flowgraph
from risce.flowgraphs.radio import RadioLink
from risce.flowgraphs.users import add_users
from risce.link import Link
from risce.meters.base import Stopped
from risce.model.channels import channels_in
from risce.model.states import random_patterns
from risce.radios.setup import radio_settings
from risce.radios.testbed import testbed_of
from risce.reporting.first_contact import FirstContact, Switching, switching_in
from risce.reporting.levels import measure_levels
from risce.surfaces import Surface, Wiring
from risce.surfaces.gpio import has_stepped_surface
from risce.sync.demodulator import Heard
from risce.sync.despreading import gather
from risce.sync.stepping import stepped_demodulator

# So many patterns, with so many windows each, show a path through the surface from about 0 dB after despreading.
_PATTERNS = 16
_WINDOWS = 8
_LEVEL_SAMPLES = 16384
# A surface that runs by itself is watched for so many frames.
_FRAMES = 6
_TIMEOUT_SECONDS = 20.0
_POLL_SECONDS = 0.02


class _Probe(SteppedInput):
    """Hands runs of samples to another thread."""

    def __init__(self, link: Link) -> None:
        super().__init__("risce first contact", link, None, None)

    def process(self, inputs: Sequence[Array], outputs: Sequence[Array]) -> int:
        count = min(map(len, inputs))
        self._offer(inputs, count)
        self.consume_each(count)
        return count

    def prepare(self, surface: Surface) -> None:
        self._wait_for_lead_in(_TIMEOUT_SECONDS)
        self._keep_delay(surface)

    def _go_on_unmeasured(self) -> None:
        """A surface that changes nothing is a finding here, and the report names it."""

    def take(self, count: int) -> tuple[Array, int]:
        """Samples (K, count) that are sure to show the pattern in force, and the position of the first."""
        samples = np.empty((self.link.antennas, count), np.complex64)
        return samples, self._capture(samples, self._settled(), _TIMEOUT_SECONDS)

    def settle_seconds(self) -> float:
        return self._settle_seconds()


def first_contact(link: Link) -> FirstContact:
    """Opens the link's radios, and transmits if its role is "both"."""
    if radio_settings(link).role == "users":
        raise RisceError('a radio with role = "users" receives nothing; run this at the base station')
    return _stepped(copy(link)) if has_stepped_surface(link) else _running_by_itself(link)


def _stepped(link: Link) -> FirstContact:
    flowgraph = Flowgraph("first contact", link)
    wiring = Wiring(link.settings.surface)
    patterns = wiring.to_device(random_patterns("first contact", 0, _PATTERNS, link.elements, link.states))
    length = link.settings.pilot_length
    with ExitStack() as resources:
        surface = testbed_of(link).open_surface(resources)
        if radio_settings(link).role == "both":
            add_users(flowgraph)
        probe = _Probe(link)
        source = radio_source(link)
        for antenna in range(link.antennas):
            flowgraph.connect((source, antenna), (probe, antenna))
        resources.enter_context(flowgraph.running())
        runs = []
        seconds = []
        try:
            probe.prepare(surface)
            for pattern in patterns:
                asked = time.monotonic()
                surface.apply(pattern)
                seconds.append(time.monotonic() - asked)
                runs.append(probe.take(_WINDOWS * length))
            last, _ = probe.take(_LEVEL_SAMPLES)
        except Stopped:
            raise flowgraph.why_samples_ended() from None
    levels = measure_levels(np.hstack([*(samples for samples, _ in runs), last]), link.sample_rate)
    heard = _hear(link, runs)
    switching = switching_in(heard, _PATTERNS, float(np.median(seconds)) + probe.settle_seconds())
    return FirstContact(link, levels, _in_hertz(link, heard), switching)


def _running_by_itself(link: Link) -> FirstContact:
    """The receiver itself says best whether such a surface switches as the link file has it."""
    flowgraph = RadioLink(link)
    probe = _Probe(copy(link))
    for index, antenna in enumerate(flowgraph.antennas):
        flowgraph.connect(antenna, (probe, index))
    totals = flowgraph.reporter.totals
    count = max(_LEVEL_SAMPLES, _PATTERNS * _WINDOWS * link.settings.pilot_length)
    with flowgraph.running():
        try:
            run = probe.take(count)
        except Stopped:
            raise flowgraph.why_samples_ended() from None
        deadline = time.monotonic() + _TIMEOUT_SECONDS + _FRAMES * link.frame_length / link.sample_rate
        while totals.frames < _FRAMES and flowgraph.poll() and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
    levels = measure_levels(run[0], link.sample_rate)
    if totals.good:
        return _from_estimate(link, levels, totals.latest_good)
    unknown = np.full(link.users, np.nan)
    switching = Switching(unknown, unknown, problem=totals.failure())
    return FirstContact(link, levels, _in_hertz(link, _hear(link, [run])), switching)


def _from_estimate(link: Link, levels: Any, estimate: Any) -> FirstContact:
    measured = estimate["measured"]
    band = channels_in(estimate)
    heard = np.where(measured["active"], 1.0, np.nan)
    through = heard * power(band.cascade).sum(axis=1).mean(axis=(0, 1))
    share = through / (through + power(band.direct).mean(axis=(0, 1)))
    switching = Switching(decibels(through / measured["noise_var"]), decibels(share))
    return FirstContact(link, levels, heard * measured["frequency_offset"] * link.sample_rate, switching)


def _hear(link: Link, runs: list[tuple[Array, int]]) -> Heard:
    length = link.settings.pilot_length
    within = np.arange(0, runs[0][0].shape[1] - length + 1, length)
    windows = np.concatenate([gather(np.nan_to_num(samples), within, length) for samples, _ in runs])
    return stepped_demodulator(link).hear(windows, np.concatenate([first + within for _, first in runs]))


def _in_hertz(link: Link, heard: Heard) -> Array:
    return heard.offsets * link.sample_rate / (2 * np.pi)
