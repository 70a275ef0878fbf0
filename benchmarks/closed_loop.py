"""Whole flowgraphs beside the release: their sample rates, and the delay from a frame to its precoder."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import risce
from release import Rival, own_python, release_python
from risce._arrays import Array
from risce.simulation.propagator import Propagator
from timing import print_table

ROUNDS = 7
SECONDS = 1.5
LAB = {
    "users": 3,
    "surface": {"bits": 1},
    "simulation": {"snr_db": 10, "direct_db": 20},
    "faults": {"frequency_offsets": [4000, -5000, 1234]},
}
WIDEBAND = {"sample_rate": 20e6, "training": {"tones": 52, "guard": 32}, "simulation": {"delay_spread": 50e-9}}
_FRAMES_IN_MEMORY = 32
_FRAMES_ON_DISK = 4000
_HEADER = "", "This version", "Release 0.1.0", "Ratio"


def _frames(keys: dict[str, Any], count: int) -> Iterator[Array]:
    link = risce.Link(**keys)
    air = Propagator(link)
    period = link.settings.pilot_length
    pilots = link.waveform(link.frame_length + period)
    for _ in range(count):
        air.play_frame(link.layouts[0].reference)
        yield air.propagate(pilots[:, air.time % period :][:, : link.frame_length])


@contextmanager
def _rivals() -> Iterator[tuple[Path, Rival, Rival]]:
    with (
        tempfile.TemporaryDirectory() as folder,
        release_python() as release,
        closing(Rival(own_python())) as ours,
        closing(Rival(release)) as theirs,
    ):
        yield Path(folder), ours, theirs


def _row(name: str, unit: str, measure: Callable[[Rival], float], *rivals: Rival) -> tuple[str, ...]:
    """The medians of rounds in which the rivals take turns, and the median of the rounds' ratios."""
    rounds = np.array([[measure(rival) for rival in rivals] for _ in range(ROUNDS)])
    ours, theirs = np.median(rounds, axis=0)
    return name, f"{ours:.3g} {unit}", f"{theirs:.3g} {unit}", f"{np.median(rounds[:, 0] / rounds[:, 1]):.2f}"


def simulated_link() -> None:
    with _rivals() as (_, *rivals):
        row = _row("The simulated link", "MS/s", lambda rival: rival("simulated", SECONDS) / 1e6, *rivals)
    print_table("The default link", _HEADER, [row])


def base_station() -> None:
    with _rivals() as (folder, ours, theirs):
        narrow, wide = (str(folder / f"{name}.npy") for name in ("narrow", "wide"))
        np.save(narrow, np.hstack(list(_frames({}, _FRAMES_IN_MEMORY))))
        np.save(wide, np.hstack(list(_frames(WIDEBAND, _FRAMES_IN_MEMORY))))
        rows = [_row("Sustained", "MS/s", lambda rival: rival("sustained", {}, narrow, SECONDS) / 1e6, ours, theirs)]
        delays: dict[Rival, list[float]] = {ours: [], theirs: []}
        for rival in [ours, theirs] * ROUNDS:
            delays[rival] += rival("delays", {"sample_rate": 4e6}, narrow, SECONDS)
        for name, percent in (("Median delay at 4 MS/s", 50), ("Its 99th percentile", 99)):
            new, old = (1e3 * np.percentile(each, percent) for each in delays.values())
            rows.append((name, f"{new:.3g} ms", f"{old:.3g} ms", f"{new / old:.2f}"))
        links = iter([(WIDEBAND, wide), ({}, narrow)] * ROUNDS)
        band = _row("Sustained", "MS/s", lambda rival: rival("sustained", *next(links), SECONDS) / 1e6, ours, ours)
    print_table("The base station", _HEADER, rows)
    print_table("The base station of a wideband link", ("", "52 tones", "One tone", "Ratio"), [band])


def from_files() -> None:
    with _rivals() as (folder, *rivals):
        files = [str(folder / f"antenna{antenna}.cf32") for antenna in range(risce.Link(**LAB).antennas)]
        for frame in _frames(LAB, _FRAMES_ON_DISK):
            for file, samples in zip(files, frame, strict=True):
                with Path(file).open("ab") as opened:
                    samples.tofile(opened)
        row = _row("`estimate`", "", lambda rival: rival("stacking", files) / rival("estimating", LAB, files), *rivals)
    print_table("The speed on four cf32 files, over that of a block that only stacks them", _HEADER, [row])
