"""The live status line and the closing summary."""

from typing import Any

from rich.console import Console
from rich.table import Table

from risce._words import PERFECT_KNOWLEDGE_CAVEAT, numbered
from risce.settings.receiver import PRECODERS

# More users' figures than this would not fit on a line.
_LISTED_USERS = 8
_RATE_LABELS = {"sum_rate": "Sum rate", "perfect_rate": "  perfect knowledge", "random_rate": "  random surface"}


def status_line(status: dict[str, Any], latest: dict[str, Any]) -> str:
    """One line from a status report's fields and the latest frame's metrics."""
    warnings = [f"WARNING: {warning}" for warning in status.get("warnings", ())]
    if sending := status.get("sending"):
        activity = f"{numbered('user', sending['users'])} sending for {sending['seconds']:.0f} s"
        if downlink := status.get("downlink"):
            own = {name: [values[user] for user in sending["users"]] for name, values in downlink.items()}
            activity += f"  {_delivery(own)}"
        return "  ".join([activity, _counts(status["counters"]), *warnings])
    parts = [f"frame {status['frames']}", f"{status['frame_rate']:g}/s"]
    if status.get("sweep") is not None:
        parts.append(f"sweep {status['sweep']:.0%}")
    if status.get("paused"):
        parts.append("paused")
    elif status["locked"] and latest.get("snr_db") is not None:
        parts += _measurements(latest, status.get("precoder", "mmse"))
    elif status["advice"] and (status["frames"] or status.get("sweep") is None):
        parts.append(f"NO LOCK: {status['advice']}")
    if status["dropped"]:
        parts.append(f"dropped {sum(status['dropped'].values())}")
    return "  ".join(parts + warnings)


def _measurements(latest: dict[str, Any], precoder: str) -> list[str]:
    if latest["nmse_db"] is not None:
        nmse = f"NMSE {_figure(latest['nmse_db'])}"
    else:
        nmse = f"check NMSE {_figure(latest['check_nmse_db'])}"
    if not latest["good"]:
        nmse += " (unreliable)"
    rate = _figure(latest["sum_rate"].get(precoder), "bit/s/Hz")
    parts = [
        f"SNR {_figure(latest['snr_db'])}",
        nmse,
        f"gain {_figure(latest['gain_db'])}",
        f"{precoder.upper()} {rate}",
    ]
    if latest.get("goodput_kbps"):
        parts.append(_delivery(latest))
    return parts


def _delivery(figures: dict[str, Any]) -> str:
    return f"goodput {_each(figures['goodput_kbps'], 'kbit/s')}  lost {_each(figures['packet_loss_percent'], '%')}"


def print_summary(console: Console, summary: dict[str, Any]) -> None:
    """Print a link monitor's `summary()`."""
    table = Table.grid(padding=(0, 3))
    table.add_row("Frames", _frames(summary))
    if summary.get("snr_db") is not None:
        for row in (*_quality_rows(summary), *_rate_rows(summary)):
            table.add_row(*row)
    if left_on := surface_left_on(summary):
        table.add_row("Surface left on", left_on)
    if summary.get("corrections"):
        table.add_row("Corrected", "; ".join(summary["corrections"]))
    if counters := {name: count for name, count in summary["counters"].items() if count}:
        table.add_row("Counted", _counts(counters))
    for warning in summary.get("warnings", ()):
        table.add_row("Warning", warning)
    console.print(table)


def surface_left_on(status: dict[str, Any]) -> str | None:
    """The pattern that a stepped surface holds now that the run is over; None for any other surface."""
    if not (left_on := status.get("surface_left_on")):
        return None
    if left_on["pattern"] is None:
        return "an unknown pattern, since the last one could not be set"
    if not left_on["pattern"]:
        return "the reference pattern, since no frame was good"
    return f"the optimised pattern from frame {left_on['frame']}"


def _frames(summary: dict[str, Any]) -> str:
    text = f"{summary['frames']}: {summary['good']} good"
    if summary["flagged"]:
        text += f", {summary['flagged']} flagged as unreliable"
    text += f", {sum(summary['dropped'].values())} dropped"
    if summary["dropped"]:
        text += f" ({_counts(summary['dropped'])})"
    if summary["short"]:
        text += f"; {summary['short']} with short training"
    return text


def _quality_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("SNR", f"{_figure(summary['snr_db'])} (users: {_each(summary['user_snr_db'])})")]
    if summary["nmse_db"] is not None:
        theory = "" if summary["crb_db"] is None else f"; {_figure(summary['crb_db'])} in theory (CRB)"
        rows.append(("NMSE", f"{_figure(summary['nmse_db'])} against the truth{theory}"))
    check = _figure(summary["check_nmse_db"])
    predicted = _figure(summary["predicted_nmse_db"])
    rows.append(("NMSE without truth", f"{check} in the check slots; {predicted} predicted"))
    if summary.get("delay_spread_ns") is not None:
        rows.append(("Delay spread", f"{summary['delay_spread_ns']:.0f} ns RMS through the surface"))
    rows.append(("Frequency offsets", _each(summary["frequency_offset_hz"], "Hz")))
    return rows


def _rate_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    pattern = "optimised" if summary["steered"] else "reference"
    rows = [("Surface gain", f"{_figure(summary['gain_db'])}, {pattern} pattern over a random one")]
    for name, label in _RATE_LABELS.items():
        rates = summary.get(name)
        if rates and rates["mmse"] is not None:
            listed = "   ".join(f"{kind.upper()} {rates[kind]:5.2f}" for kind in PRECODERS)
            rows.append((label, f"{listed}  bit/s/Hz"))
    if _beats_perfect_knowledge(summary):
        rows.append(("", PERFECT_KNOWLEDGE_CAVEAT))
    if summary["downlink"]:
        rows += _downlink_rows(summary["downlink"])
    return rows


def _beats_perfect_knowledge(summary: dict[str, Any]) -> bool:
    """Whether any rate from the estimate is the higher one, in the two decimals that are printed."""
    estimated = summary.get("sum_rate") or {}
    perfect = summary.get("perfect_rate") or {}
    pairs = [(estimated.get(kind), perfect.get(kind)) for kind in PRECODERS]
    return any(round(own, 2) > round(other, 2) for own, other in pairs if own is not None and other is not None)


def _downlink_rows(downlink: dict[str, Any]) -> list[tuple[str, str]]:
    measured = _each(downlink["sinr_db"])
    computed = _each(downlink["computed_sinr_db"])
    if "delivered" not in downlink:
        return [("Downlink QPSK SINR", f"measured {measured}; computed {computed}")]
    return [
        ("Downlink SINR", f"measured {measured}; predicted {computed}"),
        ("Goodput", f"{_each(downlink['mean_goodput_kbps'], 'kbit/s')}, after all overhead"),
        ("Packet loss", _each(downlink["packet_loss_percent"], "%")),
    ]


def _figure(value: float | None, unit: str = "dB") -> str:
    return "unknown" if value is None else f"{value:.1f} {unit}"


def _each(values: list[float | None], unit: str = "dB") -> str:
    # Adding zero turns -0.0 into 0.0.
    shown = ["silent" if value is None else f"{round(value, 1) + 0.0:.1f}" for value in values[:_LISTED_USERS]]
    if len(values) > _LISTED_USERS:
        shown.append("...")
    return f"{', '.join(shown)} {unit}"


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{count} {name.replace('_', ' ')}" for name, count in counts.items())
