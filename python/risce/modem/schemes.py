"""The pairs of modulation and code that a burst may use, and the choice among them."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from risce._arrays import Array, decibels

# Which of the rate-1/2 code's bits are sent. Those for 2/3, 3/4 and 5/6 are Wi-Fi's, and that for 7/8 is DVB's.
# That for 12/13 lost the fewest packets of the 2048 that send both of the first bit's and one of each other's.
PUNCTURING = {
    Fraction(1, 2): "11",
    Fraction(4, 7): "11111110",
    Fraction(2, 3): "1110",
    Fraction(3, 4): "111001",
    Fraction(5, 6): "1110011001",
    Fraction(7, 8): "11101010011001",
    Fraction(12, 13): "111010010110010110101001",
}


class Scheme(NamedTuple):
    """A modulation and a code rate."""

    bits: int
    """Coded bits on each subcarrier."""
    code_rate: Fraction
    least_sinr_db: float
    """From here on it loses under 1 % of 1000-byte packets on a flat channel. The `modem-target` benchmark checks."""

    @property
    def efficiency(self) -> float:
        """Bits of data on each subcarrier."""
        return float(self.bits * self.code_rate)

    @property
    def name(self) -> str:
        modulation = {1: "BPSK", 2: "QPSK"}.get(self.bits, f"{2**self.bits}-QAM")
        return f"{modulation} {self.code_rate}"


# A header names a scheme by its place here, so a new one goes at the end.
SCHEMES = (
    Scheme(1, Fraction(1, 2), 2.2),
    Scheme(2, Fraction(1, 2), 4.9),
    Scheme(2, Fraction(2, 3), 6.4),
    Scheme(2, Fraction(3, 4), 7.4),
    Scheme(2, Fraction(7, 8), 9.3),
    Scheme(2, Fraction(12, 13), 9.9),
    Scheme(4, Fraction(1, 2), 10.66),
    Scheme(4, Fraction(4, 7), 11.66),
    Scheme(4, Fraction(2, 3), 12.8),
    Scheme(4, Fraction(3, 4), 14.0),
    Scheme(4, Fraction(5, 6), 15.7),
    Scheme(6, Fraction(2, 3), 18.4),
    Scheme(6, Fraction(3, 4), 20.0),
    Scheme(6, Fraction(5, 6), 21.3),
    Scheme(8, Fraction(3, 4), 25.5),
    Scheme(8, Fraction(5, 6), 26.9),
)
STURDIEST = SCHEMES[0]


def best_scheme(sinrs: Array) -> Scheme | None:
    """The fastest scheme that subcarriers with these `sinrs` carry; None if even the sturdiest would fail."""
    equivalent = {bits: flat_equivalent_db(sinrs, bits) for bits in {scheme.bits for scheme in SCHEMES}}
    carried = [scheme for scheme in SCHEMES if equivalent[scheme.bits] >= scheme.least_sinr_db]
    return max(carried, key=lambda scheme: scheme.efficiency, default=None)


def flat_equivalent_db(sinrs: Array, bits: int) -> float:
    """The SINR of a flat channel on which the decoder errs as often.

    A bit is mistaken with a chance of about exp(-sinr / scale), where `scale` follows from the distance between
    neighbouring points. Averaging that chance lets the weakest subcarriers count the most.
    """
    scale = 1 if bits == 1 else 2 * (2**bits - 1) / 3
    weakest = sinrs.min()
    return float(decibels(weakest - scale * np.log(np.mean(np.exp((weakest - sinrs) / scale)))))
