"""The test device for gr-soapy, and the room that it hears."""

import ctypes
import ctypes.util
import functools
import os
import subprocess
import time
from pathlib import Path

import numpy as np

from risce.surfaces import Wiring

SOURCE = Path(__file__).parent / "radio/soapy_device.cpp"


@functools.cache
def load_only_the_test_device(base):
    """Installed modules may probe the network, so SoapySDR gets a root without them. It looks once in a process."""
    folder = base / "soapy"
    folder.mkdir()
    module = folder / "libstandin.so"
    subprocess.run(
        ["g++", "-std=c++17", "-shared", "-fPIC", SOURCE, "-o", module, "-lSoapySDR"], check=True, timeout=120
    )
    os.environ["SOAPY_SDR_ROOT"] = str(folder)
    os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(folder)
    list_modules = ctypes.CDLL(ctypes.util.find_library("SoapySDR")).SoapySDR_listModules
    list_modules.restype = ctypes.POINTER(ctypes.c_char_p)
    count = ctypes.c_size_t()
    assert list_modules(ctypes.byref(count))[: count.value] == [bytes(module)]


class Air:
    """One user's channel to one antenna, with a direct path as strong as the surface's."""

    def __init__(self, folder, link):
        self.path = folder / "air"
        self.wiring = Wiring(link.settings.surface)
        phases = np.random.default_rng(4).random(link.elements)
        self.cascade = 0.05 * np.exp(2j * np.pi * phases) / np.sqrt(link.elements)
        self.direct = 0.05
        self.after_latch = lambda: None
        # The two ends share no clock.
        tone = link.tone_bins[0] / link.settings.pilot_length * link.sample_rate + 730
        self.args = f"air={self.path},tone={tone}"
        self.show(self.direct)

    def channel(self, states):
        return self.direct + self.cascade @ self.wiring.from_device(states)

    def latch(self, states):
        self.show(self.channel(states))
        self.after_latch()

    def show(self, channel):
        with self.path.open("a") as file:
            file.write(f"{time.monotonic()} {channel.real} {channel.imag}\n")
