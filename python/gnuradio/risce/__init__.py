"""The GNU Radio blocks of gr-risce. Each takes a `Link`."""

from importlib import import_module as _import_module

from risce import Link
from risce import companion as companion
from risce.blocks.capture_source import capture_source
from risce.blocks.channel_emulator import channel_emulator
from risce.blocks.downlink import downlink_emulator, sinr_meter, symbol_source
from risce.blocks.estimator import estimator
from risce.blocks.failures import raise_failure
from risce.blocks.frame_sync import frame_sync
from risce.blocks.gpio_surface import gpio_surface
from risce.blocks.json_printer import json_printer
from risce.blocks.link_monitor import link_monitor
from risce.blocks.phase_optimizer import phase_optimizer
from risce.blocks.pilot_source import pilot_source
from risce.blocks.precoder import precoder
from risce.blocks.stepped import stepped_receiver, stepped_sync
from risce.blocks.surface_scheduler import surface_scheduler
from risce.blocks.wrappers import receiver, transmitter
from risce.blocks.zmq_pattern_source import zmq_pattern_source
from risce.blocks.zmq_publisher import zmq_publisher
from risce.blocks.zmq_source import zmq_source
from risce.display.dashboard import dashboard

__all__ = [
    "Link",
    "capture_source",
    "channel_emulator",
    "dashboard",
    "downlink_emulator",
    "downlink_radio",
    "estimator",
    "frame_sync",
    "gpio_surface",
    "json_printer",
    "link_monitor",
    "phase_optimizer",
    "pilot_source",
    "precoder",
    "radio_source",
    "raise_failure",
    "receiver",
    "sinr_meter",
    "stepped_receiver",
    "stepped_sync",
    "surface_scheduler",
    "symbol_source",
    "transmitter",
    "user_radio",
    "zmq_pattern_source",
    "zmq_publisher",
    "zmq_source",
]

# Loaded on first use, so that a GNU Radio without gr-uhd has all the other blocks.
_RADIO_HOMES = {"downlink_radio": "senders", "radio_source": "radios", "user_radio": "senders"}


def __getattr__(name: str) -> object:
    if name not in _RADIO_HOMES:
        raise AttributeError(f"module 'gnuradio.risce' has no attribute {name!r}")
    return getattr(_import_module(f"risce.blocks.{_RADIO_HOMES[name]}"), name)
