"""gr-risce plan: what a link costs and can reach."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from risce._errors import RisceError
from risce._words import counted
from risce.cli.options import LinkArgument, console, load_link, warn

if TYPE_CHECKING:
    from risce.link import Link
    from risce.studies.plan import Accuracy, Band, Patterns, Timing

# An hour. No surface is slower, so a larger number is a mistake.
_LONGEST_SWITCH_MS = 3.6e6
# Tones whose channels turn this many radians against each other differ by -30 dB.
_NOTABLE_TURN = 0.03
# An exponential profile has fallen by 25 dB at this many times its RMS spread. The guard need hold only the first hop.
_SPREADS_IN_REACH = 5
_SPREADS_IN_GUARD = 4
_WORKS_FOR = {
    "any channel": "yes, for any channel",
    "rich scattering": "only if the channel has many paths; a line of sight needs more patterns",
    "sparse channels": "only if the channel has a few strong paths",
}


def command(
    link_file: LinkArgument = None,
    snr_db: Annotated[
        float | None, typer.Option("--snr-db", metavar="X", help="The SNR to expect. Left out: simulation.snr_db.")
    ] = None,
    switching_ms: Annotated[
        float | None,
        typer.Option("--switching-ms", metavar="X", help="How many milliseconds the surface takes to change pattern."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Say how long a link's frame takes and what error to expect.

    Nothing is transmitted. The expected error of the channel estimate is a best case: it comes from the link's
    simulated channel, with noise but no other fault.

    Example: gr-risce plan --snr-db 5 --switching-ms 0.02
    """
    from rich.table import Table

    from risce.studies.plan import FORMAT_VERSION, plan_accuracy, plan_band, plan_patterns, plan_timing

    if switching_ms is not None and not 0 <= switching_ms <= _LONGEST_SWITCH_MS:
        raise RisceError(f"--switching-ms must be from 0 to {_LONGEST_SWITCH_MS:.0f}, not {switching_ms}")
    link = load_link(link_file, {"simulation.snr_db": snr_db})
    timing = plan_timing(link, None if switching_ms is None else switching_ms / 1e3)
    patterns = plan_patterns(link)
    accuracy = plan_accuracy(link) if patterns.identifiable else None
    band = plan_band(link)
    warnings = _warnings(link, timing, accuracy) + _band_warnings(link, band)
    if as_json:
        answer = {
            "version": FORMAT_VERSION,
            "patterns": asdict(patterns),
            "timing": asdict(timing),
            "band": asdict(band),
            "accuracy": None if accuracy is None else asdict(accuracy),
            "warnings": warnings,
        }
        print(json.dumps(answer))
        return
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    table.add_column(overflow="fold")
    table.add_row("Link", _size(link))
    for row in (*_pattern_rows(patterns), *_timing_rows(timing), *_band_rows(band), _accuracy_row(accuracy)):
        table.add_row(*row)
    console().print(table)
    for warning in warnings:
        warn(warning)


def _size(link: Link) -> str:
    return f"{counted(link.antennas, 'antenna')}, {counted(link.users, 'user')}, {counted(link.elements, 'element')}"


def _pattern_rows(patterns: Patterns) -> list[tuple[str, str]]:
    needed = f'any channel can be estimated from {patterns.sufficient}, with training.schedule = "auto"'
    if patterns.smallest < patterns.sufficient:
        needed += f"; fewer than {patterns.smallest} work only for a few strong paths, with the sparse estimator"
    return [("Enough training", _enough_training(patterns)), ("Patterns", f"{patterns.used} in use; {needed}")]


def _enough_training(patterns: Patterns) -> str:
    if patterns.works_for:
        return _WORKS_FOR[patterns.works_for]
    if patterns.used < patterns.smallest:
        return f"no; raise training.patterns to {patterns.smallest} or more"
    return f"no; {patterns.problem}"


def _timing_rows(timing: Timing) -> list[tuple[str, str]]:
    frame = _duration(timing.frame_seconds)
    if timing.is_lower_bound:
        frame = f"at least {frame}"
    if not timing.stepped:
        frame += f", {timing.frame_samples} samples"
    elif timing.switching_seconds is not None:
        frame += f", waiting {_duration(timing.switching_seconds)} for each pattern"
    offset = timing.offset_tolerance_hz
    common = timing.common_offset_tolerance_hz
    return [
        ("Frame", frame),
        ("Slots", ", ".join(f"{count} {kind}" for kind, count in timing.slots.items())),
        ("Time measuring", f"{timing.training_overhead:.1%} of the frame; the hold slots keep the best pattern"),
        ("Frequency offset", f"up to {offset:.5g} Hz either way for each user, and {common:.5g} Hz if all share it"),
    ]


def _band_rows(band: Band) -> list[tuple[str, str]]:
    if band.tones == 1:
        return []
    pilots = f"{band.tones} tones a user, from {band.lowest_hz / 1e6:.4g} to {band.highest_hz / 1e6:.4g} MHz"
    return [
        ("Band", f"{pilots}; estimates at {band.subcarriers} subcarriers"),
        ("Delays", f"paths up to {_duration(band.reach_seconds)} either side of each user's mean delay"),
    ]


def _band_warnings(link: Link, band: Band) -> list[str]:
    found = []
    spread = f"the delay spread of {_duration(band.delay_spread_seconds)}"
    turn = 2 * math.pi * (band.highest_hz - band.lowest_hz) * band.delay_spread_seconds
    if band.tones == 1 and turn > _NOTABLE_TURN:
        found.append(f"{spread} gives each user's tone another channel; set training.tones to 52, or lower sample_rate")
    if band.tones > 1 and _SPREADS_IN_REACH * band.delay_spread_seconds > band.reach_seconds:
        found.append(f"{spread} is more than the pilots can measure; raise training.tones and training.guard")
    guard = _SPREADS_IN_GUARD * band.delay_spread_seconds * link.sample_rate
    if guard > max(link.settings.training.guard, 1):
        found.append(f"{spread} carries one slot into the next; set training.guard = {math.ceil(guard)}")
    return found


def _accuracy_row(accuracy: Accuracy | None) -> tuple[str, str]:
    if accuracy is None:
        return "Expected error", "unknown, until there is enough training"
    spread = accuracy.nmse_interval_db[1] - accuracy.nmse_db
    error = (
        f"{accuracy.nmse_db:.1f} ± {spread:.2f} dB relative to the channel's power, "
        f"from the {accuracy.method} estimator at an SNR of {accuracy.snr_db:g} dB, "
        f"over {counted(accuracy.trials, 'simulated frame')} with no fault but noise"
    )
    if accuracy.crb_db is not None:
        error += f"; the limit for an unbiased estimator is {accuracy.crb_db:.1f} dB"
    return "Expected error", error


def _warnings(link: Link, timing: Timing, accuracy: Accuracy | None) -> list[str]:
    from risce.model.estimate import RELIABLE_NMSE
    from risce.studies.link_trials import ignored_keys
    from risce.waveform.mirror import HIDDEN_SWAP, swap_is_hidden

    settings = link.settings
    found = [timing.radio_problem] if timing.radio_problem else []
    if timing.stepped and timing.switching_seconds is None:
        found.append("this surface's switching time is unknown and left out of the frame; give --switching-ms")
    if (timing.guard_needed or 0) > settings.training.guard:
        found.append(f"the surface is still switching when the guard ends; set training.guard = {timing.guard_needed}")
    offsets = settings.faults.frequency_offsets or [0]
    spread = max(offsets) - min(offsets)
    largest = max(map(abs, offsets))
    if spread > 2 * timing.offset_tolerance_hz or largest > timing.common_offset_tolerance_hz:
        found.append("faults.frequency_offsets is beyond what this link tolerates")
    if swap_is_hidden(link.layouts[0], link.tone_bins):
        found.append(HIDDEN_SWAP)
    if accuracy is None:
        return found
    nmse = 10 ** (accuracy.nmse_db / 10)
    if nmse > RELIABLE_NMSE:
        found.append("such an estimate says little about the channel; raise training.patterns or training.pilot_length")
    if ignored := ignored_keys(link):
        found.append(f"the expected error leaves out {', '.join(ignored)}; `gr-risce run` applies them")
    return found


def _duration(seconds: float) -> str:
    if seconds >= 1:
        return f"{seconds:.4g} s"
    if seconds >= 1e-3:
        return f"{seconds * 1e3:.4g} ms"
    if seconds >= 1e-6:
        return f"{seconds * 1e6:.4g} µs"
    return f"{seconds * 1e9:.3g} ns"
