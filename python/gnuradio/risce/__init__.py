"""The GNU Radio blocks of gr-risce. Each takes a `Link`."""

from risce import Link
from risce import companion as companion
from risce.blocks.capture_source import capture_source
from risce.blocks.channel_emulator import channel_emulator
from risce.blocks.downlink_air import downlink_air
from risce.blocks.downlink_emulator import downlink_emulator
from risce.blocks.downlink_radio import downlink_radio
from risce.blocks.estimator import estimator
from risce.blocks.failures import raise_failure
from risce.blocks.frame_sync import frame_sync
from risce.blocks.gpio_surface import gpio_surface
from risce.blocks.json_printer import json_printer
from risce.blocks.link_monitor import link_monitor
from risce.blocks.modem_radio import modem_radio
from risce.blocks.modem_receiver import modem_receiver
from risce.blocks.modem_transmitter import modem_transmitter
from risce.blocks.phase_optimizer import phase_optimizer
from risce.blocks.pilot_source import pilot_source
from risce.blocks.power_tuner import power_tuner
from risce.blocks.precoder import precoder
from risce.blocks.radio_source import radio_source
from risce.blocks.receiver import receiver
from risce.blocks.sinr_meter import sinr_meter
from risce.blocks.stepped_receiver import stepped_receiver
from risce.blocks.stepped_sync import stepped_sync
from risce.blocks.surface_scheduler import surface_scheduler
from risce.blocks.symbol_source import symbol_source
from risce.blocks.transmitter import transmitter
from risce.blocks.user_radio import user_radio
from risce.blocks.user_source import user_source
from risce.blocks.zmq_pattern_source import zmq_pattern_source
from risce.blocks.zmq_publisher import zmq_publisher
from risce.blocks.zmq_source import zmq_source
from risce.display.dashboard import dashboard

__all__ = [
    "Link",
    "capture_source",
    "channel_emulator",
    "dashboard",
    "downlink_air",
    "downlink_emulator",
    "downlink_radio",
    "estimator",
    "frame_sync",
    "gpio_surface",
    "json_printer",
    "link_monitor",
    "modem_radio",
    "modem_receiver",
    "modem_transmitter",
    "phase_optimizer",
    "pilot_source",
    "power_tuner",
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
    "user_source",
    "zmq_pattern_source",
    "zmq_publisher",
    "zmq_source",
]
