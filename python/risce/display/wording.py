"""The link's condition and figures, in the words of the status line."""

from enum import Enum

from risce.display.feed import Snapshot
from risce.model.drops import ADVICE

_LISTED_OFFSETS = 3


class Condition(Enum):
    LOCKED = "Locked"
    UNRELIABLE = "Unreliable"
    SWEEPING = "Sweeping"
    PAUSED = "Paused"
    NO_LOCK = "No lock"
    NO_SIGNAL = "No signal"
    FAILED = "Failed"


def condition(snapshot: Snapshot, source: str) -> tuple[Condition, str]:
    """The condition, and what to do about it if it is a bad one."""
    status = snapshot.status
    line = snapshot.line
    if snapshot.is_silent or not (status or line):
        problem = f"; {snapshot.problem}" if snapshot.problem else ""
        return Condition.NO_SIGNAL, f"no reports from {source}{problem}"
    if status and status.paused:
        return Condition.PAUSED, ""
    if status and status.sweep is not None and not (status.frames or line):
        return Condition.SWEEPING, ""
    if status and not status.locked:
        advice = status.advice or ""
    elif line and line.dropped and not status:
        advice = ADVICE.get(line.dropped, "")
    else:
        return Condition.UNRELIABLE if line and not (line.good or line.dropped) else Condition.LOCKED, ""
    return Condition.NO_SIGNAL if advice == ADVICE["no_signal"] else Condition.NO_LOCK, advice


def figures(snapshot: Snapshot, is_current: bool) -> list[str]:
    """Measurements are left out unless `is_current`, so that old ones do not pass for new."""
    status = snapshot.status
    line = snapshot.line
    parts = []
    if is_current and line and line.snr_db is not None:
        parts.append(f"SNR {number(line.snr_db)} dB")
        if line.gain_db is not None:
            parts.append(f"Surface gain {number(line.gain_db)} dB")
        if offsets := line.frequency_offset_hz:
            parts.append(_offsets(offsets))
    if status:
        if not snapshot.is_silent:
            parts.append(f"{status.frame_rate:.{0 if status.frame_rate >= 10 else 1}f} frames/s")
        parts.append(f"{status.frames} frames: {sum(status.dropped.values())} dropped, {status.flagged} flagged")
    if snapshot.skipped:
        parts.append(f"{snapshot.skipped} malformed")
    return parts


def link_size(snapshot: Snapshot) -> str:
    if not (status := snapshot.status):
        return ""
    rows, columns = status.surface_shape
    counts = [
        f"{count} {name}{'s' * (count != 1)}" for count, name in ((status.antennas, "antenna"), (status.users, "user"))
    ]
    return f"{', '.join(counts)}, {rows} \N{MULTIPLICATION SIGN} {columns} elements"


def number(value: float, decimals: int = 1) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _offsets(offsets: tuple[float | None, ...]) -> str:
    heard = [offset for offset in offsets if offset is not None]
    silent = f" ({len(offsets) - len(heard)} silent)" if len(heard) < len(offsets) else ""
    if len(heard) > _LISTED_OFFSETS:
        return f"Offsets {number(min(heard), 0)} to {number(max(heard), 0)} Hz{silent}"
    return f"Offsets {', '.join(number(offset, 0) for offset in heard) or 'unknown'} Hz{silent}"
