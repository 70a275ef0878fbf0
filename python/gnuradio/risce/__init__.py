"""The GNU Radio blocks of gr-risce. Each takes a `Link`."""

from risce import Link
from risce.blocks.capture_source import capture_source
from risce.blocks.channel_emulator import channel_emulator
from risce.blocks.downlink import downlink_emulator, sinr_meter, symbol_source
from risce.blocks.estimator import estimator
from risce.blocks.failures import raise_failure
from risce.blocks.frame_sync import frame_sync
from risce.blocks.link_monitor import link_monitor
from risce.blocks.phase_optimizer import phase_optimizer
from risce.blocks.pilot_source import pilot_source
from risce.blocks.precoder import precoder
from risce.blocks.surface_scheduler import surface_scheduler
from risce.blocks.wrappers import receiver, transmitter
from risce.blocks.zmq_pattern_source import zmq_pattern_source
from risce.blocks.zmq_publisher import zmq_publisher
from risce.blocks.zmq_source import zmq_source
from risce.display.block import dashboard

__all__ = [
    "Link",
    "capture_source",
    "channel_emulator",
    "dashboard",
    "downlink_emulator",
    "estimator",
    "frame_sync",
    "link_monitor",
    "phase_optimizer",
    "pilot_source",
    "precoder",
    "raise_failure",
    "receiver",
    "sinr_meter",
    "surface_scheduler",
    "symbol_source",
    "transmitter",
    "zmq_pattern_source",
    "zmq_publisher",
    "zmq_source",
]
