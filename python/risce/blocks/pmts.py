"""Between Python values and GNU Radio's PMTs, and the keys of gr-risce's tags."""

from functools import cache, lru_cache
from typing import Any

import numpy as np
import pmt

from risce.model.decision import Decision, decision_from_pdu
from risce.network import pmt_wire
from risce.network.pmt_wire import ComplexForm
from risce.radios.base import BURST_TAG as BURST_TAG
from risce.settings.document import Settings

FRAME_TAG = "risce_frame"
GAP_TAG = "risce_gap"
PRECODER_TAG = "risce_precoder"
TRUTH_TAG = "risce_truth"
TIME_TAG = "rx_time"
SEND_TIME_TAG = "tx_time"

symbol = cache(pmt.intern)
"""The PMT of a port's name or a key. The same few are wanted in every frame."""


@cache
def _installed_form() -> ComplexForm:
    """The order of a complex item's parts in this GNU Radio. A trial is surer than the version number."""
    probe = pmt.deserialize_str(pmt_wire.encode(np.array([1j])))
    return ComplexForm.REAL_FIRST if pmt.c32vector_ref(probe, 0) == 1j else ComplexForm.IMAGINARY_FIRST


def serialised_message(value: Any) -> bytes:
    """What `pmt.deserialize_str` turns into `value`. Complex arrays become c32vectors, as stock PDU blocks need."""
    return pmt_wire.encode(value, _installed_form())


def to_pmt(value: Any) -> Any:
    """`value` as a tag's PMT.

    A stock ZMQ sink serialises tags itself, and before GNU Radio 3.10.5 it would send a c32vector with I and Q swapped.
    There a complex array becomes a c64vector, which is right both in this process and for every receiver.
    """
    if _installed_form() is ComplexForm.REAL_FIRST:
        return pmt.deserialize_str(pmt_wire.encode(value))
    return pmt.deserialize_str(pmt_wire.encode(value, ComplexForm.DOUBLE))


def message_as_tag(message: Any) -> Any:
    """A message's PMT in the form that `to_pmt` gives. It is converted again only where the two forms differ."""
    if _installed_form() is ComplexForm.REAL_FIRST:
        return message
    return to_pmt(from_pmt(message))


def from_pmt(value: Any) -> Any:
    value, _ = pmt_wire.decode(pmt.serialize_str(value), form=_installed_form())
    return value


def decision_in(message: Any, settings: Settings) -> Decision:
    """That of a `pattern` message."""
    return decision_from_pdu(_shared_value(pmt.serialize_str(message)), settings)


@lru_cache(maxsize=4)
def _shared_value(serialised: bytes) -> Any:
    """Several blocks read each pattern, and none changes it, so the first decodes it for all."""
    value, _ = pmt_wire.decode(serialised, form=_installed_form())
    return value


def entry(dictionary: Any, key: str) -> Any:
    """One value of a PMT dictionary, without converting the others. None if there is none."""
    if not pmt.is_dict(dictionary):
        return None
    return from_pmt(pmt.dict_ref(dictionary, symbol(key), pmt.PMT_NIL))


def time_tag(seconds: float) -> Any:
    """A time as gr-uhd's tags have it."""
    whole, fraction = divmod(seconds, 1)
    return to_pmt((pmt_wire.Unsigned(whole), fraction))
