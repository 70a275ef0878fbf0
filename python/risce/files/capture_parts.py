"""One file's part in a capture, and the checks that all parts fit the link and each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from risce._errors import RisceError
from risce._words import counted
from risce.files.captures import Segment, Stream
from risce.files.stored_link import restore_link
from risce.link import Link

RATE_TOLERANCE = 1e-4
"""A radio's true rate differs a little from the one that it was asked for."""
# The channels of one radio report their common tuning to within its rounding.
_FREQUENCY_TOLERANCE_HZ = 1.0


@dataclass(frozen=True)
class Recording:
    """The antennas in one file, and what its header or metadata says of them."""

    name: str
    streams: list[Stream]
    sample_rate: float | None = None
    first_index: int | None = None
    """The number of its first sample in the radio's own count. None if the format keeps no count."""
    segments: list[Segment] = field(default_factory=list)
    frequencies: list[float] = field(default_factory=list)
    """Those that the radio was tuned to, in turn."""
    assumptions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)
    """SigMF's global object."""
    annotations: Any = None
    """As they stand in SigMF's metadata. Only those of a stepped surface are ever read."""
    origin: int = 0
    """The number that the annotations give the first sample."""

    @property
    def is_stepped(self) -> bool:
        return self.fields.get("risce:stepped") is True

    @property
    def has_link(self) -> bool:
        return "risce:link" in self.fields

    def link(self) -> Link | None:
        if not self.has_link:
            return None
        return restore_link(self.fields["risce:link"], self.name)


def check_streams(streams: Sequence[Stream], link: Link, holders: Sequence[str], warnings: list[str]) -> None:
    """`holders` names the files that the streams come from."""
    if (antennas := sum(stream.channels for stream in streams)) != link.antennas:
        holder = f"{holders[0]} holds" if len(holders) == 1 else f"the {len(holders)} files hold"
        raise RisceError(
            f"{holder} {counted(antennas, 'antenna')}, but the link has antennas = {link.antennas}; "
            "give each antenna once, or correct the link file"
        )
    seen = set()
    for stream in streams:
        if (place := (Path(stream.name).resolve(), stream.offset)) in seen:
            raise RisceError(f"{stream.name} is given twice; give each antenna's own file")
        seen.add(place)
        if not stream.samples:
            raise RisceError(f"{stream.name} is empty, or shorter than one sample; record it again")
        if spare := stream.size % stream.sample_bytes:
            warning = f"{stream.name} ends in a truncated sample; its last {spare} bytes are left out"
            if stream.channels > 1:
                warning += ". If they are a header at its start instead, the antennas are mixed up"
            warnings.append(warning)
    shortest = min(streams, key=lambda stream: stream.samples)
    longest = max(streams, key=lambda stream: stream.samples)
    if shortest.samples != longest.samples:
        warnings.append(
            f"the antennas have unequal lengths: {shortest.name} has {shortest.samples} samples and {longest.name} "
            f"has {longest.samples}; only the whole frames in the first {shortest.samples} are used"
        )


def check_rates(recordings: Sequence[Recording], link: Link) -> None:
    for recording in recordings:
        if (rate := recording.sample_rate) and not math.isclose(rate, link.sample_rate, rel_tol=RATE_TOLERANCE):
            raise RisceError(
                f"{recording.name} has a sample rate of {rate:.10g} S/s, but the link has sample_rate = "
                f"{link.sample_rate:.10g}; correct the link file, or resample the recording"
            )


def check_frequencies(recordings: Sequence[Recording]) -> None:
    tuned = [recording for recording in recordings if recording.frequencies]
    for other in tuned[1:]:
        # One that is retuned more often has other segments, and is refused for those.
        for mine, theirs in zip(tuned[0].frequencies, other.frequencies, strict=False):
            if abs(mine - theirs) > _FREQUENCY_TOLERANCE_HZ:
                raise RisceError(
                    f"{tuned[0].name} and {other.name} were recorded at different frequencies, {mine:.12g} and "
                    f"{theirs:.12g} Hz; give the antennas of one recording, all tuned alike"
                )


def common_segments(recordings: Sequence[Recording], link: Link) -> list[Segment]:
    counting = [recording for recording in recordings if recording.first_index is not None]
    segments = counting[0].segments if counting else []
    for other in counting[1:]:
        if (other.segments, other.first_index) != (segments, counting[0].first_index):
            raise RisceError(
                f"{counting[0].name} and {other.name} start or lose samples at different places, so their "
                "antennas are out of step; record all antennas from one multi-channel source"
            )
    is_stepped = any(recording.is_stepped for recording in recordings)
    has_frame_starts = any(segment.starts_frame for segment in segments)
    if not (link.settings.training.sync_slots or is_stepped or has_frame_starts):
        raise RisceError(
            "the link has training.sync_slots = 0 and the capture does not say where frames start; "
            "record with sync slots, or with `gr-risce run --record`"
        )
    return segments
