"""The link's condition and figures, in the words of the status line."""

from enum import Enum

from risce._words import counted
from risce.display.feed import Snapshot
from risce.model.drops import ADVICE
from risce.reporting.metrics import Metric, Panel, Per, Unit, metrics_on

# More users than this would crowd the line, so they are shown as a range.
_LISTED_USERS = 3
# From here on, a frame rate has two digits without its decimal.
_WHOLE_FRAME_RATE = 10


class Condition(Enum):
    """The state of the link, as the status line's badge names it."""

    LOCKED = "Locked"
    UNRELIABLE = "Unreliable"
    SWEEPING = "Sweeping"
    PAUSED = "Paused"
    NO_LOCK = "No lock"
    NO_SIGNAL = "No signal"
    FAILED = "Failed"
    FINISHED = "Finished"


def condition(snapshot: Snapshot, source: str) -> tuple[Condition, str]:
    """The condition, and what to do about it if it is a bad one."""
    status = snapshot.status
    line = snapshot.line
    if snapshot.is_silent or not (status or line):
        problem = f"; {snapshot.problem}" if snapshot.problem else ""
        return Condition.NO_SIGNAL, f"no reports from {source}{problem}"
    if status and status.paused:
        return Condition.PAUSED, ""
    if status and status.sweep is not None and not status.frames:
        return Condition.SWEEPING, ""
    if status and not status.locked:
        return _without_lock(status.advice or "")
    if line and line.dropped and not status:
        return _without_lock(ADVICE.get(line.dropped, ""))
    if line and not (line.good or line.dropped):
        return Condition.UNRELIABLE, ""
    return Condition.LOCKED, ""


def _without_lock(advice: str) -> tuple[Condition, str]:
    if advice == ADVICE["no_signal"]:
        return Condition.NO_SIGNAL, advice
    return Condition.NO_LOCK, advice


def figures(snapshot: Snapshot, is_current: bool) -> list[str]:
    """Measurements are left out unless `is_current`, so that old ones do not pass for new."""
    status = snapshot.status
    line = snapshot.line
    parts = []
    if is_current and line and line.snr_db is not None:
        for metric in metrics_on(Panel.STATUS):
            value = getattr(line, metric.name)
            if metric.per is Per.USER and value:
                parts.append(_for_each_user(metric, value))
            elif metric.per is Per.FRAME and value is not None:
                parts.append(f"{metric.label} {_in_unit(metric, value)} {metric.unit.value}".rstrip())
    if status:
        if not snapshot.is_silent:
            parts.append(f"{_frame_rate(status.frame_rate)} frames/s")
        parts.append(
            f"{counted(status.frames, 'frame')}: {sum(status.dropped.values())} dropped, {status.flagged} flagged"
        )
    if snapshot.skipped:
        parts.append(f"{snapshot.skipped} malformed")
    return parts


def _frame_rate(per_second: float) -> str:
    if 0 < per_second < 1:
        return f"{per_second:.2g}"
    return number(per_second, 0 if per_second >= _WHOLE_FRAME_RATE else 1)


def link_size(snapshot: Snapshot) -> str:
    if not (status := snapshot.status):
        return ""
    rows, columns = status.surface_shape
    antennas = counted(status.antennas, "antenna")
    users = counted(status.users, "user")
    tones = f", {status.tones} tones" if status.tones and status.tones > 1 else ""
    return f"{antennas}, {users}, {rows} \N{MULTIPLICATION SIGN} {columns} elements{tones}"


def number(value: float, decimals: int = 1) -> str:
    return f"{round(value, decimals) + 0.0:.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def _in_unit(metric: Metric, value: float) -> str:
    return number(value, 0 if metric.unit in (Unit.HERTZ, Unit.KILOBITS) else 1)


def _for_each_user(metric: Metric, values: tuple[float | None, ...]) -> str:
    heard = [value for value in values if value is not None]
    if len(heard) > _LISTED_USERS:
        least = _in_unit(metric, min(heard))
        most = _in_unit(metric, max(heard))
        shown = least if least == most else f"{least} to {most}"
    else:
        shown = ", ".join(_in_unit(metric, value) for value in heard) or "unknown"
    silent = f" ({len(values) - len(heard)} silent)" if len(heard) < len(values) else ""
    return f"{metric.label} {shown} {metric.unit.value}{silent}"
