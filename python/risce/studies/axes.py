"""The keys that a sweep varies, parsed from KEY=VALUES."""

import json
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from risce._errors import RisceError, suggestion
from risce.settings.document import Settings, all_keys, parse_toml

# Every point's link is built and checked before the first trial runs.
MAX_POINTS = 2000
# Despread frames have no time, no samples and no wiring.
_WITHOUT_EFFECT = {
    "version",
    "surface.driver",
    "surface.order",
    "training.guard",
    "training.sync_slots",
    "training.reference_every",
    "training.check_slots",
    "training.hold_slots",
    "training.tracking_patterns",
    "estimator.warm_start",
    "simulation.bs_coherence_time",
    "simulation.user_coherence_time",
    "simulation.loop_delay",
}


@dataclass(frozen=True)
class Axis:
    """One key of the link file, and the values that a sweep gives it."""

    key: str
    values: tuple[Any, ...]
    """None leaves the key out."""


def parse_axis(text: str) -> Axis:
    """Parse `snr_db=0:30:5`, `surface.bits=1,2,none` or `group=[1,1],[2,2]`."""
    name, _, listed = (part.strip() for part in text.partition("="))
    if not listed:
        raise RisceError(f"--vary {text}: write KEY=VALUES, such as snr_db=0:30:5 or surface.bits=1,2")
    key = _full_key(name.lower().replace("-", "_"))
    if key in _WITHOUT_EFFECT or key.startswith(("faults.", "radio.", "zmq.")):
        raise RisceError(
            f"{key} has no effect on a sweep, which works on despread frames with perfect synchronisation; "
            "try it with `gr-risce run`"
        )
    values = _parse_range(listed) or _parse_list(listed)
    distinct = {value_text(value): value for value in values}
    return Axis(key, tuple(distinct.values()))


def value_text(value: Any) -> str:
    """A value as one would write it after --vary."""
    if value is None:
        return "none"
    return value if isinstance(value, str) else json.dumps(value, default=str)


def _full_key(name: str) -> str:
    everything = all_keys(Settings)
    keys = [key for key in everything if not any(other.startswith(f"{key}.") for other in everything)]
    matches = [name] if name in keys else [key for key in keys if key.endswith(f".{name}")]
    if len(matches) > 1:
        raise RisceError(f"--vary {name} could be {' or '.join(matches)}; write the one you mean in full")
    if not matches:
        hint = suggestion(name, [*keys, *(key.rpartition(".")[2] for key in keys)])
        raise RisceError(f"--vary: unknown key {name}{hint}; give a key of the link file, such as training.patterns")
    return matches[0]


def _parse_range(text: str) -> list[Any]:
    """START:STOP[:STEP], with STOP included; empty for any other text."""
    try:
        parts = [Decimal(part) for part in text.split(":")]
        if len(parts) not in (2, 3) or not all(part.is_finite() for part in parts):
            return []
        start, stop = parts[:2]
        step = parts[2] if len(parts) == 3 else Decimal(1)
        steps = (stop - start) / step if step else Decimal(0)
    except ArithmeticError:
        return []
    if not 1 <= steps < MAX_POINTS:
        raise RisceError(f"--vary: {text} must give 2 to {MAX_POINTS} values; a range is START:STOP:STEP")
    values = [float(start + index * step) for index in range(int(steps) + 1)]
    return [int(value) if value.is_integer() else value for value in values]


def _parse_list(text: str) -> list[Any]:
    """TOML values, or else bare words, split by commas."""
    try:
        values = parse_toml(f"values = [{text}]", "--vary")["values"]
    except RisceError:
        values = [_parse_word(word.strip()) for word in text.split(",") if word.strip()]
    if not values:
        raise RisceError(f"--vary: {text} holds no values; write them like 1,2,4")
    return values


def _parse_word(word: str) -> Any:
    if word.lower() == "none":
        return None
    try:
        return parse_toml(f"value = {word.lower()}", "--vary")["value"]
    except RisceError:
        return word
