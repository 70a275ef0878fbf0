"""What hangs on a virtual radio's pins. It sees only their levels, as a real surface does."""

from collections import deque
from collections.abc import Callable

import numpy as np

from risce._arrays import Array
from risce.link import Link
from risce.settings.radio import RadioSettings
from risce.surfaces.wiring import Wiring
from risce.waveform.layout import Slot


class PinSurface:
    """Call it with the pins' levels whenever they change. `on_latch` receives the controlled elements' coefficients."""

    def __init__(self, link: Link, radio: RadioSettings, on_latch: Callable[[Array], object]) -> None:
        self._radio = radio
        self._layout = link.layouts[0]
        self._on_latch = on_latch
        self._wiring = Wiring(link.settings.surface)
        assert link.states is not None
        self._states: Array = link.states
        self._bits = link.settings.surface.state_bits
        size = link.settings.surface.rows * link.settings.surface.columns * self._bits
        self._register = deque([0] * size, size)
        self._first_hold = self._layout.slots(Slot.HOLD)[0]
        self._row = 0
        self._clock = 0

    def __call__(self, levels: int) -> None:
        radio = self._radio
        if radio.gpio_clock is None or radio.gpio_reset is None:
            bits = [_level(levels, pin) for pin in radio.gpio_pins]
            self._on_latch(self._states[self._in_states(bits)])
            return
        before = self._clock
        self._clock = _level(levels, radio.gpio_clock)
        is_rising_edge = self._clock > before
        if not is_rising_edge:
            return
        self._row = 0 if _level(levels, radio.gpio_reset) else self._row + 1
        if self._row < self._first_hold:
            self._register.extend(_level(levels, pin) for pin in radio.gpio_data)
        last = len(self._layout.kinds) - 1
        if radio.gpio_data and (self._row > last or self._layout.kinds[self._row] == Slot.HOLD):
            self._on_latch(self._from_register())
        else:
            self._on_latch(self._layout.patterns[min(self._row, last)])

    def _from_register(self) -> Array:
        try:
            return self._wiring.from_device(self._in_states(list(self._register)))
        except ValueError:
            return self._layout.reference  # Half a pattern splits groups, which the channel model cannot show.

    def _in_states(self, bits: list[int]) -> Array:
        weights = 1 << np.arange(self._bits)[::-1]
        return np.reshape(bits, (-1, self._bits)) @ weights


def _level(levels: int, pin: int) -> int:
    return (levels >> pin) & 1
