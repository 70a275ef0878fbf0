"""Reports as multi-part messages: the topic, a JSON header, and one part for each array."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from risce._errors import RisceError
from risce.reporting.reports import TOPICS, Report

FORMAT_VERSION = 1
ITEM = np.dtype("<c8")
# Far above any real topic, header, status or array.
_MAX_TOPIC_BYTES = 40
_MAX_JSON_BYTES = 2**20
_MAX_AXES = 8
# A count must fit NumPy's int64.
_COUNT_LIMIT = 2**63
# An empty array fits any lengths beside its 0, and NumPy refuses huge ones.
_SHAPE_LIMIT = 2**40


def encode_report(report: Report) -> list[bytes]:
    shapes = {name: values.shape for name, values in report.arrays.items()}
    return [
        report.topic.encode(),
        encode_json(report.fields | {"version": FORMAT_VERSION, "sequence": report.sequence, "arrays": shapes}),
        *(values.astype(ITEM, copy=False).tobytes() for values in report.arrays.values()),
    ]


def decode_report(parts: Sequence[bytes | bytearray]) -> Report:
    topic = bytes(parts[0][:_MAX_TOPIC_BYTES]).decode(errors="replace") if len(parts) >= 2 else None
    if topic is None or topic not in TOPICS:
        raise RisceError("a message is not a gr-risce report; check the endpoint")
    fields = decode_json(parts[1], "a report's header", FORMAT_VERSION)
    sequence = fields.pop("sequence", None)
    shapes = fields.pop("arrays", None)
    data = parts[2:]
    if not (
        _is_count(sequence)
        and isinstance(shapes, dict)
        and len(shapes) == len(data)
        and all(map(_fits, shapes.values(), data))
    ):
        raise RisceError(f"a report on {topic!r} is truncated or malformed; check what sends it")
    arrays = {name: np.frombuffer(part, ITEM).reshape(shapes[name]) for name, part in zip(shapes, data, strict=True)}
    return Report(topic, fields, arrays, sequence)


def encode_json(fields: dict[str, Any]) -> bytes:
    """Strict JSON, with null for a number that is not finite."""
    try:
        return json.dumps(fields, allow_nan=False, default=_plain).encode()
    except ValueError:
        lenient = json.dumps(fields, default=_plain)
        with_nulls = json.loads(lenient, parse_constant=lambda _: None)
        return json.dumps(with_nulls).encode()


def decode_json(message: bytes | bytearray, what: str, version: int) -> dict[str, Any]:
    """The other fields of a JSON object whose "version" is `version`. `what` names it in errors."""
    fields = None
    try:
        if len(message) <= _MAX_JSON_BYTES:
            fields = json.loads(bytes(message), parse_constant=_finite, parse_float=_finite)
    except (ValueError, RecursionError):
        pass
    if not isinstance(fields, dict) or "version" not in fields:
        raise RisceError(f'{what} must be a JSON object that holds "version": {version}')
    given = fields.pop("version")
    if type(given) is not int or given != version:
        raise RisceError(
            f"{what} has version {repr(given)[:20]}, and this gr-risce reads {version}; install the same on both ends"
        )
    return fields


def _plain(value: Any) -> Any:
    return value.tolist()


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError
    return number


def _is_count(value: Any) -> bool:
    return type(value) is int and 0 <= value < _COUNT_LIMIT


def _fits(shape: Any, part: bytes | bytearray) -> bool:
    if not (isinstance(shape, list) and len(shape) <= _MAX_AXES and all(map(_is_count, shape))):
        return False
    return math.prod(shape) * ITEM.itemsize == len(part) and math.prod(filter(None, shape)) < _SHAPE_LIMIT
