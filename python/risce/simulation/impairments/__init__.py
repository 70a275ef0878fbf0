"""The faults that [faults] can turn on: one small class each, and one list of them all."""

import zlib

import numpy as np

from risce.settings.simulation import FaultSettings
from risce.simulation.impairments.base import Impairment, Scene
from risce.simulation.impairments.front_end import Clipping, DcOffset
from risce.simulation.impairments.oscillators import Oscillators
from risce.simulation.impairments.outages import SilentUser, StuckSurface
from risce.simulation.impairments.stream import Accidents, LateStart

IMPAIRMENTS: tuple[type[Impairment], ...] = (
    SilentUser,
    Oscillators,
    StuckSurface,
    DcOffset,
    Clipping,
    LateStart,
    Accidents,
)
"""In the order in which the signal meets them."""


def impairments_of(scene: Scene) -> list[Impairment]:
    """Those that the link turns on. Each has random numbers of its own, so that adding one changes no other."""
    settings = scene.link.settings
    defaults = FaultSettings()
    return [
        kind(scene, np.random.default_rng([settings.simulation.seed, zlib.crc32(kind.keys[0].encode())]))
        for kind in IMPAIRMENTS
        if any(getattr(settings.faults, key) != getattr(defaults, key) for key in kind.keys)
    ]
