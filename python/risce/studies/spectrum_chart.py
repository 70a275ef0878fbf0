"""A radio's spectrum with the pilots marked, as a picture and as text."""

from pathlib import Path

import numpy as np

from risce._files import atomic_write
from risce.link import Link
from risce.reporting.levels import Levels, pilots_hz

_COLUMNS = 64
_ROWS = 8
# The pilots' marks stand above the spectrum. The users' combs interleave, so each gets a row of its own.
_MARK_GAP_DB = 3
_MARK_ROW_DB = 2


def spectrum_lines(link: Link, levels: Levels) -> list[str]:
    """The strongest antenna at each frequency, over a row with each user's number where its pilots should be."""
    strongest = levels.spectrum_dbfs.max(axis=0)
    heights = np.array([part.max() for part in np.array_split(strongest, _COLUMNS)])
    lowest = min(heights.min(), heights.max() - _ROWS)
    edges = np.linspace(heights.max() + 1, lowest - 1, _ROWS + 1)[1:]
    lines = [f"{edge:5.0f} |" + "".join(np.where(heights > edge, "#", " ")) for edge in edges]
    marks = np.full(_COLUMNS, " ")
    for user, tones in enumerate(pilots_hz(link)):
        columns = ((tones / link.sample_rate + 1 / 2) * _COLUMNS).astype(int) % _COLUMNS
        marks[columns] = np.where(marks[columns] == " ", str(user % 10), "*")
    band_edge = f"{link.sample_rate / 2000:g} kHz"
    axis = f"-{band_edge}".ljust(_COLUMNS - len(band_edge)) + band_edge
    return [*lines, "pilots " + "".join(marks), "       " + axis]


def draw_spectrum(link: Link, levels: Levels, path: Path, force: bool) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.subplots()
    for antenna, spectrum in enumerate(levels.spectrum_dbfs):
        axes.plot(levels.frequencies_hz / 1000, spectrum, linewidth=1, label=f"Antenna {antenna}")
    first_row = levels.spectrum_dbfs.max() + _MARK_GAP_DB
    row_step = _MARK_ROW_DB if link.combs else 0
    for user, tones in enumerate(pilots_hz(link) / 1000):
        height = np.full(len(tones), first_row + user * row_step)
        axes.plot(tones, height, "v", color=f"C{link.antennas + user}", markersize=5, label=f"User {user}'s pilot")
    axes.set(xlabel="From the carrier (kHz)", ylabel="Power in a bin (dBFS)")
    axes.grid(color="0.9")
    figure.legend(loc="outside right upper", frameon=False)
    with atomic_write(path, force) as temporary:
        figure.savefig(temporary, dpi=150)
