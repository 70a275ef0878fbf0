"""Between Python values and GNU Radio's PMTs, and the keys of gr-risce's tags."""

from typing import Any

import pmt

from risce.network import pmt_wire
from risce.radios.base import BURST_TAG as BURST_TAG

FRAME_TAG = "risce_frame"
GAP_TAG = "risce_gap"
PRECODER_TAG = "risce_precoder"
TRUTH_TAG = "risce_truth"
TIME_TAG = "rx_time"


def to_pmt(value: Any) -> Any:
    return pmt.deserialize_str(pmt_wire.encode(value))


def from_pmt(value: Any) -> Any:
    value, _ = pmt_wire.decode(pmt.serialize_str(value))
    return value


def entry(dictionary: Any, key: str) -> Any:
    """One value of a PMT dictionary, without converting the others. None if there is none."""
    if not pmt.is_dict(dictionary):
        return None
    return from_pmt(pmt.dict_ref(dictionary, pmt.intern(key), pmt.PMT_NIL))


def time_tag(seconds: float) -> Any:
    """A time as gr-uhd's tags have it."""
    whole, fraction = divmod(seconds, 1)
    return to_pmt((pmt_wire.Unsigned(whole), fraction))
