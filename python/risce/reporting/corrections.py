"""What the receiver has found and corrected, in words."""

from typing import Any

# Less than these is not worth a mention: one frame in twenty with a spoilt slot, and a cable's worth of delay.
_LEAST_SLOTS = 0.05
_LEAST_SKEW_SAMPLES = 0.05
# Two crystals can be this far apart, so less is no fault of the surface's.
_LEAST_CLOCK_PPM = 100
# A mean over frames of which most had no such fault says little about those that had.
_MOST_FRAMES = 0.5
# Less motion or phase noise than these hardly shows in an estimate.
_LEAST_MOTION_DB = -30
_LEAST_PHASE_NOISE_DEG = 0.05


def corrections(figures: dict[str, Any]) -> list[str]:
    """One phrase for each fault in `figures`, which are a frame's line or the means of a run."""
    found = []
    if (figures["spurs"] or 0) > _MOST_FRAMES and figures["spur_db"] is not None:
        count = round(figures["spurs"])
        which = "a spur of" if count == 1 else f"{count} spurs, the strongest of"
        found.append(f"{which} {figures['spur_db']:.0f} dB at {figures['spur_hz'] / 1000:.1f} kHz")
    if (figures["swapped_iq"] or 0) > _MOST_FRAMES:
        found.append("swapped I and Q")
    if figures["image_db"] is not None:
        found.append(f"an I/Q image of {figures['image_db']:.0f} dB")
    if figures["compression"]:
        found.append(f"compression of {figures['compression']:.1%}")
    if (skew := figures["skew_samples"] or 0) > _LEAST_SKEW_SAMPLES:
        found.append(f"a skew of {_amount(round(skew, 2), 'sample')} between antennas")
    if abs(clock := figures["surface_clock_ppm"] or 0) > _LEAST_CLOCK_PPM:
        found.append(f"the surface's clock, {abs(clock):.0f} ppm {'slow' if clock > 0 else 'fast'}")
    if (slots := figures["slots_left_out"] or 0) > _LEAST_SLOTS:
        found.append(f"bursts, with {_amount(round(slots, 1), 'slot')} a frame left out")
    if figures["motion_db"] is not None and figures["motion_db"] > _LEAST_MOTION_DB:
        found.append(f"motion of {figures['motion_db']:.0f} dB")
    if (figures["phase_noise_deg"] or 0) > _LEAST_PHASE_NOISE_DEG:
        found.append(f"phase noise of {figures['phase_noise_deg']:.1f} degrees a slot")
    return found


def _amount(value: float, noun: str) -> str:
    return f"1 {noun}" if value == 1 else f"{value:g} {noun}s"
