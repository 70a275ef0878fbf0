"""The receiver's accuracy under each fault, and where it breaks: the table of docs/receiver.md."""

from typing import Any

import numpy as np

import risce
from risce._arrays import decibels
from risce.flowgraphs.simulated import SimulatedLink
from timing import print_table

SEEDS = 8
FRAMES = 25
HEADINGS = ("Condition", "Good", "Dropped", "True", "Check", "Predicted")
CLEAN = risce.Link(users=3, surface={"bits": 1}, simulation={"snr_db": 10}, beamforming={"objective": "gain"})
OFFSETS = {"timing_offsets": [3.5, -11, 40], "frequency_offsets": [5000, -5000, 3100], "clock_ppm": 20}
FREE = CLEAN.replace({"faults": {"start_sample": 1777, "dc_db": 10, "settling": 5, **OFFSETS}})
DIRECT = "simulation.direct_db"
DRIFT = "faults.phase_drift_deg"
SNR = "simulation.snr_db"
CONDITIONS: dict[str, dict[str, Any]] = {
    "Free-running": {},
    "and a direct path 20 dB stronger": {DIRECT: 20},
    "and a direct path 60 dB stronger": {DIRECT: 60},
    "and a direct path 80 dB stronger": {DIRECT: 80},
    "and a direct path 100 dB stronger": {DIRECT: 100},
    "and drift of 5 degrees a frame": {DRIFT: 5},
    "and drift of 30 degrees": {DRIFT: 30},
    "and drift of 90 degrees": {DRIFT: 90},
    "and drift of 180 degrees": {DRIFT: 180},
    "and 5 degrees with a direct path 20 dB stronger": {DRIFT: 5, DIRECT: 20},
    "and 5 degrees with a direct path 40 dB stronger": {DRIFT: 5, DIRECT: 40},
    "and one user 20 dB down": {"simulation.user_power_db": [0, -20, 0]},
    "and states of 0.6 and 0.45, 92 degrees apart": {"surface.states": [[0.6, 0], [0.45, 92]]},
    "at SNR 0 dB": {SNR: 0},
    "at SNR -10 dB": {SNR: -10},
    "at SNR -13 dB": {SNR: -13},
    "at SNR -18 dB": {SNR: -18},
}


def condition_row(name: str, link: risce.Link, seeds: int = SEEDS, frames: int = FRAMES) -> list[str]:
    lines: list[dict[str, Any]] = []
    for seed in range(seeds):
        flowgraph = SimulatedLink(link.replace({"simulation.seed": seed}), frames)
        flowgraph.reporter.subscribe(lambda report: lines.append(report.fields), ["metrics"])
        flowgraph.run_to_end(timeout=120)
    good = [line for line in lines if line["good"]]
    dropped = sum(bool(line["dropped"]) for line in lines)
    shares = (f"{100 * count / len(lines):g} %" for count in (len(good), dropped))
    means = (
        f"{decibels(np.mean([10 ** (line[key] / 10) for line in good])):.1f}" if good else ""
        for key in ("nmse_db", "check_nmse_db", "predicted_nmse_db")
    )
    return [name, *shares, *means]


def accuracy() -> None:
    rows = [
        condition_row("Clean", CLEAN),
        *(condition_row(name, FREE.replace(changes)) for name, changes in CONDITIONS.items()),
    ]
    print_table("NMSE of the good frames, in dB", HEADINGS, rows)
