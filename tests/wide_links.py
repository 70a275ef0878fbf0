"""A small wideband link that runs quickly, as a link and as a file."""

from risce import Link
from risce.settings.document import parse_toml

WIDE_TOML = """
antennas = 3
users = 2
sample_rate = 1e6
[surface]
rows = 4
columns = 4
bits = 1
[training]
tones = 13
guard = 16
[simulation]
snr_db = 15
delay_spread = 0.5e-6
direct_db = 0
"""
SUBCARRIERS = 13
# The two hops' spreads add as squares.
SPREAD_NS = 707


def wide_link(changes=None):
    return Link(**parse_toml(WIDE_TOML, "WIDE_TOML")).replace(changes or {})


def wide_file(folder):
    path = folder / "wide.toml"
    path.write_text(WIDE_TOML)
    return path
