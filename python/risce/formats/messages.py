"""Reports as multi-part messages: the topic, a JSON header, and one part for each array."""

import json
from collections.abc import Sequence

import numpy as np

from risce._errors import RisceError
from risce.formats.reports import Report

FORMAT_VERSION = 1
_ITEM = np.dtype("<c8")


def encode_report(report: Report) -> list[bytes]:
    shapes = {name: values.shape for name, values in report.arrays.items()}
    header = {"version": FORMAT_VERSION, "sequence": report.sequence, "arrays": shapes, **report.fields}
    return [
        report.topic.encode(),
        json.dumps(header, allow_nan=False).encode(),
        *(values.astype(_ITEM, copy=False).tobytes() for values in report.arrays.values()),
    ]


def decode_report(parts: Sequence[bytes]) -> Report:
    try:
        topic, header, *data = parts
        fields = json.loads(header)
        if (version := fields.pop("version")) != FORMAT_VERSION:
            raise RisceError(f"a message has format {version!r}, and this gr-risce reads {FORMAT_VERSION}; upgrade it")
        shapes = fields.pop("arrays").items()
        arrays = {
            name: np.frombuffer(part, _ITEM).reshape(shape) for (name, shape), part in zip(shapes, data, strict=True)
        }
        return Report(topic.decode(), fields, arrays, int(fields.pop("sequence")))
    except RisceError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise RisceError("a message is not a gr-risce report; check the endpoint") from None
