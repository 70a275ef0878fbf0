"""What each fault of a real room costs, and where it breaks: the table of docs/receiver.md."""

from typing import Any

import risce
from conditions import HEADINGS, condition_row
from timing import print_table

LAB = risce.Link(
    users=3, surface={"bits": 1}, simulation={"snr_db": 20, "direct_db": 15}, beamforming={"objective": "gain"}
)
FIRST_PILOT_HZ = 93750
TOGETHER = {
    "spur_db": 0,
    "image_db": -30,
    "bursts": 1,
    "frequency_offsets": [12e3, -8e3, 2e3],
    "surface_clock_ppm": 1000,
    "walker_hz": 30,
    "phase_noise_deg": 0.3,
}
FAULTS: dict[str, dict[str, Any]] = {
    "Clean": {},
    "A spur of 10 dB": {"spur_db": 10},
    "3 kHz from a pilot": {"spur_db": 10, "spur_hz": FIRST_PILOT_HZ + 3000},
    "1 kHz from a pilot": {"spur_db": 10, "spur_hz": FIRST_PILOT_HZ + 1000},
    "Four spurs of 30 dB": {"spur_db": 30, "spur_hz": [-400e3, -260e3, 30e3, 350e3]},
    "An I/Q image of -25 dB": {"image_db": -25},
    "of -15 dB": {"image_db": -15},
    "of -8 dB": {"image_db": -8},
    "3 bursts a frame": {"bursts": 3},
    "10 bursts": {"bursts": 10},
    "20 bursts": {"bursts": 20},
    "Own offsets of 2.3 %": {"frequency_offsets": [23e3, -23e3, 4e3]},
    "of 3.5 %": {"frequency_offsets": [35e3, -35e3, 4e3]},
    "A common offset of 6 %": {"frequency_offsets": [-60e3] * 3},
    "of 11 %": {"frequency_offsets": [110e3] * 3},
    "The surface's clock 0.5 % off": {"surface_clock_ppm": 5000},
    "1.2 % off": {"surface_clock_ppm": -12000},
    "2 % off": {"surface_clock_ppm": 20000},
    "Someone moving, 100 Hz": {"walker_hz": 100},
    "1000 Hz": {"walker_hz": 1000},
    "Phase noise of 1 degree": {"phase_noise_deg": 1},
    "of 5 degrees": {"phase_noise_deg": 5},
    "Compression of 1 %": {"compression": 0.01},
    "of 5 %": {"compression": 0.05},
    "Two antennas 3 samples late": {"antenna_skew": [0, 0, 3, 3]},
    "400 samples late": {"antenna_skew": [0, 0, 400, 400]},
    "1000 samples late": {"antenna_skew": [0, 0, 1000, 1000]},
    "Coupling of 0.11": {"coupling": 0.11},
    "of 0.2": {"coupling": 0.2},
    "Seven of these together, milder": TOGETHER,
}
COHERENCE_SECONDS = (1, 0.03)


def in_a_room() -> None:
    rows = [condition_row(name, LAB.replace({"faults": faults})) for name, faults in FAULTS.items()]
    for seconds in COHERENCE_SECONDS:
        fading = LAB.replace({"simulation.user_coherence_time": seconds, "faults.fade_within_frame": True})
        rows.append(condition_row(f"Fading, coherent for {seconds} s", fading))
    print_table("NMSE of the good frames, in dB", HEADINGS, rows)
