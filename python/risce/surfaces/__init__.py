"""Surface drivers. Nothing here imports GNU Radio or Numba, so it starts quickly on a small computer.

The names in `__all__` are public.
"""

from risce.surfaces.base import Surface
from risce.surfaces.drivers import open_surface
from risce.surfaces.emulator import OpenSourceRisEmulator
from risce.surfaces.openris_emulator import OpenRisEmulator
from risce.surfaces.wiring import Wiring

__all__ = ["OpenRisEmulator", "OpenSourceRisEmulator", "Surface", "Wiring", "open_surface"]
