"""The whole link file: its keys, and messages for what is wrong with them."""

import sys
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import Field, ValidationError, field_validator
from pydantic_core import ErrorDetails

from risce._errors import RisceError, suggestion
from risce._files import read_text
from risce.settings.downlink import DownlinkSettings
from risce.settings.radio import RadioSettings
from risce.settings.receiver import BeamformingSettings, EstimatorSettings, TrainingSettings, comb_pilot_length
from risce.settings.simulation import FaultSettings, SimulationSettings
from risce.settings.surface import SurfaceSettings
from risce.settings.table import MAX_ANTENNAS, MAX_USERS, Real, Table, Whole
from risce.settings.zmq import ZmqSettings

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 1
# A link file is a page of text, so a larger file was named by mistake.
_MAX_FILE_BYTES = 2**20
# A message stays readable by listing only the first few problems...
_MAX_PROBLEMS = 5
# ...and by cutting a key or a value, and the TOML parser's own words, to this many characters.
_MAX_QUOTED = 60
_MAX_PARSER_MESSAGE = 200
# A default pilot has this many bins for each user, which leaves room between their tones.
_BINS_PER_USER = 4
# It is no shorter than this, or the guard would take much of each slot.
_SHORTEST_DEFAULT_PILOT = 32
# A channel that fits the guard fits four guards around its mean. The cost of learning grows as the window's cube.
_GUARDS_PER_DELAY_WINDOW = 4
_SHORTEST_DELAY_WINDOW = 64
_LONGEST_DELAY_WINDOW = 512
_Model = TypeVar("_Model", bound=Table)


class Settings(Table):
    """The keys above a link file's first table, and each of its tables."""

    version: Whole = FORMAT_VERSION
    antennas: Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)] = 4
    users: Annotated[Whole, Field(ge=1, le=MAX_USERS)] = 2
    sample_rate: Annotated[Real, Field(ge=1, le=1e11)] = 1e6
    surface: SurfaceSettings = SurfaceSettings()
    training: TrainingSettings = TrainingSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    beamforming: BeamformingSettings = BeamformingSettings()
    downlink: DownlinkSettings = DownlinkSettings()
    simulation: SimulationSettings = SimulationSettings()
    faults: FaultSettings = FaultSettings()
    zmq: ZmqSettings = ZmqSettings()
    radio: RadioSettings | None = None

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != FORMAT_VERSION:
            raise ValueError(f"is not a format that this gr-risce reads (it reads {FORMAT_VERSION}); upgrade gr-risce")
        return version

    @property
    def pilot_length(self) -> int:
        """T: as given, or else long enough to keep the users' tones apart."""
        if self.training.pilot_length is not None:
            return self.training.pilot_length
        if self.training.tones > 1:
            return comb_pilot_length(self.users, self.training.tones)
        bins = _BINS_PER_USER * self.users
        power_of_two = 1 << (bins - 1).bit_length()
        return max(_SHORTEST_DEFAULT_PILOT, power_of_two)

    @property
    def subcarriers(self) -> int:
        """F: the frequencies at which the channels are given. It is odd, so that the middle one is the carrier."""
        return self.training.tones // 2 * 2 + 1

    @property
    def despreading_gain(self) -> float:
        """A sample's noise over that of one tone's value. A user shares its power among its tones."""
        return self.pilot_length / self.training.tones

    @property
    def downlink_samples(self) -> int:
        """The pause after each frame, in which the base station sends."""
        return (self.radio or self.simulation).downlink_samples

    @property
    def delay_window(self) -> int:
        """The samples of delay, centred on each user's mean, over which its profile is learned."""
        if self.training.tones == 1:
            return 1
        wanted = _GUARDS_PER_DELAY_WINDOW * self.training.guard
        return min(max(wanted, _SHORTEST_DELAY_WINDOW), _LONGEST_DELAY_WINDOW)


def read_toml(path: str | Path) -> dict[str, Any]:
    return parse_toml(read_text(path, _MAX_FILE_BYTES), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = 'write one key = value a line, with text in "straight quotes" and a point in numbers'
        if "\\" in text:
            hint += ", and paths with forward slashes"
        raise RisceError(f"{source} is not valid TOML: {str(error)[:_MAX_PARSER_MESSAGE]}; {hint}") from None


def validate(model: type[_Model], keys: Any, folder: Path | None = None) -> _Model:
    """Build `model` from plain keys, with file names relative to `folder`."""
    try:
        return model.model_validate(keys, context={"folder": folder} if folder else None)
    except ValidationError as error:
        # Going backwards keeps the first problem of each key.
        problems = {_key(problem, model): problem for problem in reversed(error.errors())}
        messages = [_explain(key, problem, model) for key, problem in reversed(problems.items())]
        raise RisceError("\n".join(messages[:_MAX_PROBLEMS])) from None


def all_keys(model: type[Table]) -> list[str]:
    """Every key and table, as dotted names."""
    keys = []
    for name, field in model.model_fields.items():
        keys.append(name)
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and hasattr(kind, "model_fields"):
                keys += [f"{name}.{key}" for key in all_keys(kind)]
    return keys


def _key(problem: ErrorDetails, model: type[Table]) -> str:
    """The dotted key, without the list positions and type names that pydantic appends."""
    parts = [str(part)[:_MAX_QUOTED] for part in problem["loc"]]
    known = all_keys(model)
    while problem["type"] != "extra_forbidden" and parts and ".".join(parts) not in known:
        parts.pop()
    return ".".join(parts)


def _explain(key: str, problem: ErrorDetails, model: type[Table]) -> str:
    given = problem["input"]
    if problem["type"] == "extra_forbidden":
        return _explain_unknown(key, all_keys(model))
    if problem["type"] == "model_type":
        return f"{key} is a table; write [{key}] on a line of its own, with its keys below"
    reason = problem["msg"].removeprefix("Value error, ")
    reason = reason.replace("Input should", "must").replace("valid tuple", "list")
    if isinstance(given, dict):
        return f"[{key}] {reason}" if key else f"the link {reason}"
    return f"{key} = {repr(given)[:_MAX_QUOTED]}: {reason}"


def _explain_unknown(key: str, known: list[str]) -> str:
    table, _, name = key.rpartition(".")
    places = [other.rpartition(".") for other in known]
    siblings = [other_name for other_table, _, other_name in places if other_table == table]
    elsewhere = [other_table for other_table, _, other_name in places if other_name == name]
    if elsewhere:
        place = f"under [{elsewhere[0]}]" if elsewhere[0] else "above the first table"
        return f"unknown key {key}; {name} belongs {place}"
    if hint := suggestion(name, siblings) or suggestion(name, known):
        return f"unknown key {key}{hint}"
    return f"unknown key {key}; the keys there are {', '.join(siblings)}"
