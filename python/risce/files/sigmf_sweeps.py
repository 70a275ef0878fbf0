"""A stepped surface's switches as SigMF annotations, and its sweeps read back from them."""

import base64
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from risce._arrays import Array
from risce._errors import RisceError
from risce._words import counted
from risce.files.captures import RecordedSweep, Segment
from risce.link import Link
from risce.model.decision import Decision
from risce.model.states import nearest_state
from risce.model.sweeps import Ending, Step
from risce.sync.stepping import without_sync


def annotation(step: Step, link: Link, place_of: Callable[[int], int]) -> dict[str, Any]:
    """`place_of` turns a position in the stream into one in the file."""
    start = place_of(step.start)
    fields: dict[str, Any] = {
        "core:sample_start": start,
        "core:sample_count": place_of(step.start + step.samples) - start,
        "core:label": step.kind,
    }
    if step.slot is not None:
        fields["risce:slot"] = step.slot
    if step.settled is not None:
        fields["risce:switched"] = place_of(step.settled)
    if step.short:
        fields["risce:short"] = True
    if step.held and link.states is not None:
        states = nearest_state(step.held.coefficients, link.states)
        fields["risce:pattern"] = step.held.pattern
        fields["risce:states"] = base64.b64encode(states.tobytes()).decode()
    if step.ending:
        fields["risce:sweep_end"] = step.ending.value
    return fields


class SweepFinder:
    """Finds the sweeps of one recording, which has `samples` samples and is called `name`."""

    def __init__(self, link: Link, name: str, samples: int, segments: Sequence[Segment], first_index: int) -> None:
        self._link = link
        self._name = name
        self._samples = samples
        self._slots = [len(without_sync(layout).kinds) for layout in link.layouts]
        self._segment_starts = np.array([segment.start for segment in segments], np.int64)
        self._leads = first_index + np.cumsum([0, *(segment.lost or 0 for segment in segments)])

    def find(self, annotations: Any, origin: int, warnings: list[str]) -> list[RecordedSweep]:
        """Those that ended within the samples. `origin` is the number that annotations give the first sample."""
        try:
            sweeps = [self._sweep(slots, origin) for slots in _finished_sweeps(annotations)]
        except RisceError:
            raise  # It is a ValueError too, and says more.
        except (TypeError, ValueError, KeyError, IndexError, OverflowError):
            raise RisceError(f"{self._name}: the surface's switches are damaged; repair the annotations") from None
        last_start = self._samples - self._link.settings.pilot_length
        kept = [sweep for sweep in sweeps if sweep.starts[0] >= 0 and sweep.starts[-1] <= last_start]
        if not kept:
            raise RisceError(f"{self._name} holds no whole sweep of its stepped surface; record for longer")
        if missing := len(sweeps) - len(kept):
            warnings.append(f"{self._name} is cut off, and lacks the samples of {counted(missing, 'sweep')}")
        return kept

    def _sweep(self, slots: list[dict[str, Any]], origin: int) -> RecordedSweep:
        short = slots[0].get("risce:short") is True
        is_whole = Ending(slots[-1]["risce:sweep_end"]) is Ending.WHOLE
        starts = np.array([slot["core:sample_start"] for slot in slots], np.int64) - origin
        if starts.ndim != 1 or (np.diff(starts) <= 0).any():
            raise ValueError
        if is_whole:
            self._check_fit(slots, short)
        leads = self._leads[np.searchsorted(self._segment_starts, starts, side="right")]
        return RecordedSweep(starts, starts + leads, short, self._held(slots), is_whole)

    def _check_fit(self, slots: list[dict[str, Any]], short: bool) -> None:
        if short and len(self._slots) == 1:
            raise RisceError(f"{self._name} has short sweeps; give a link with its training.tracking_patterns")
        recorded = len(slots), int(slots[0]["core:sample_count"])
        wanted = self._slots[short], self._link.settings.pilot_length
        if recorded != wanted:
            raise RisceError(
                f"{self._name} has sweeps of {recorded[0]} slots of {recorded[1]} samples, but the link has "
                f"{wanted[0]} of {wanted[1]}; correct [training] in the link file, or leave out --link"
            )

    def _held(self, slots: list[dict[str, Any]]) -> Decision:
        slot = next((slot for slot in slots if "risce:states" in slot), None)
        if slot is None:
            return Decision(self._link.layouts[0].reference)
        numbers = np.frombuffer(base64.b64decode(slot["risce:states"]), np.uint8)
        return Decision(self._coefficients(numbers), pattern=int(np.int32(slot["risce:pattern"])))

    def _coefficients(self, numbers: Array) -> Array:
        states = self._link.states
        if states is None or len(numbers) != self._link.elements or numbers.max() >= len(states):
            raise RisceError(
                f"{self._name} holds patterns that the link's surface cannot take; "
                "correct [surface] in the link file, or leave out --link"
            )
        return states[numbers]


def _finished_sweeps(annotations: Any) -> list[list[dict[str, Any]]]:
    """Each one's slots. Other tools' annotations are passed over, and so is a sweep that lacks its start or end."""
    sweeps = []
    slots: list[dict[str, Any]] = []
    for entry in annotations:
        if "risce:slot" not in entry:
            continue
        if entry["risce:slot"] == 0:
            slots = []
        elif not slots:
            continue
        elif entry["risce:slot"] != len(slots):
            raise ValueError
        slots.append(entry)
        if "risce:sweep_end" in entry:
            sweeps.append(slots)
            slots = []
    return sweeps
