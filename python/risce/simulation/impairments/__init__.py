"""The faults that [faults] can turn on: one small class each, and one list of them all."""

import zlib

import numpy as np

from risce.settings.simulation import FaultSettings
from risce.simulation.impairments.base import Impairment, Scene
from risce.simulation.impairments.front_end import Clipping, Compression, DcOffset, IqImage, SwappedIq
from risce.simulation.impairments.interference import Bursts, Spurs, Walker
from risce.simulation.impairments.oscillators import Oscillators, PhaseNoise, SampleClocks
from risce.simulation.impairments.outages import SilentUser, StuckSurface
from risce.simulation.impairments.stream import Accidents, AntennaSkew, LateStart
from risce.simulation.impairments.surface import Coupling, FadingWithinFrame, SurfaceClock

IMPAIRMENTS: tuple[type[Impairment], ...] = (
    SampleClocks,
    SilentUser,
    Oscillators,
    PhaseNoise,
    FadingWithinFrame,
    SurfaceClock,
    StuckSurface,
    Coupling,
    Walker,
    Bursts,
    Spurs,
    Compression,
    IqImage,
    DcOffset,
    Clipping,
    SwappedIq,
    AntennaSkew,
    LateStart,
    Accidents,
)
"""In the order in which the signal meets them."""


def impairments_of(scene: Scene) -> list[Impairment]:
    """Those that the link turns on. Each has random numbers of its own, so that adding one changes no other."""
    settings = scene.link.settings
    defaults = FaultSettings()
    impairments = []
    for kind in IMPAIRMENTS:
        is_on = any(getattr(settings.faults, key) != getattr(defaults, key) for key in kind.keys)
        if is_on and kind.suits(scene.link):
            stream = zlib.crc32(kind.keys[0].encode())
            impairments.append(kind(scene, np.random.default_rng([settings.simulation.seed, stream])))
    added_power = sum(each.added_power for each in impairments)
    for impairment in impairments:
        impairment.expect_interference(added_power)
    return impairments
