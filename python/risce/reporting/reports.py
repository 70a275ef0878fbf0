"""Results as they leave the receiver: a topic, plain fields for JSON, and arrays."""

from dataclasses import dataclass, field
from typing import Any

from risce._arrays import Array

EVERY_LINKS_TOPICS = ("metrics", "estimate", "pattern", "precoder", "downlink", "status")
TOPICS = (*EVERY_LINKS_TOPICS, "band", "levels")


@dataclass(frozen=True, eq=False)
class Report:
    """One result, as subscribers get it."""

    topic: str
    fields: dict[str, Any]
    arrays: dict[str, Array] = field(default_factory=dict)
    sequence: int = 0
    """Counts each topic's reports from 0."""
