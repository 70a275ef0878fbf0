"""The analogue side of the virtual base station: each antenna's transmit and receive chain."""

import numpy as np

from risce._arrays import Array, complex_normal, power

# A chain's gain lies within this of the others'.
_MISMATCH_DB = 1.5
# The amplitudes with which an antenna's transmission reaches the other antennas, and its own receiver.
_COUPLING = 0.1
_OWN_LEAKAGE = 4.0


class Chains:
    """Each has a gain and a phase of its own, which is why a downlink needs calibration."""

    def __init__(self, antennas: int, rng: np.random.Generator) -> None:
        self._rng = rng
        shape = 2, antennas
        gains = 10 ** (rng.uniform(-_MISMATCH_DB, _MISMATCH_DB, shape) / 20)
        gains = gains / np.sqrt(power(gains).mean(axis=1, keepdims=True))
        self._usual_receive, self._usual_transmit = gains * np.exp(2j * np.pi * rng.random(shape))
        self.receive_gains = self._usual_receive.copy()
        self.transmit_gains = self._usual_transmit.copy()
        coupling = np.triu(_COUPLING * complex_normal(rng, antennas, antennas), 1)
        self._coupling = coupling + coupling.T + _OWN_LEAKAGE * np.eye(antennas)

    def tune(self, transmit: bool, antenna: int, repeatable: bool) -> None:
        """A synthesiser locks again, at its usual phase or at any."""
        turn = 1 if repeatable else np.exp(2j * np.pi * self._rng.random())
        if transmit:
            self.transmit_gains[antenna] = self._usual_transmit[antenna] * turn
        else:
            self.receive_gains[antenna] = self._usual_receive[antenna] * turn

    def leakage(self, sent: Array) -> Array:
        """What the receivers hear of the base station's own samples (K, n)."""
        return self.receive_gains[:, None] * (self._coupling * self.transmit_gains) @ sent

    def downlink(self, uplink: Array) -> Array:
        return uplink * (self.transmit_gains / self.receive_gains)[:, None]
