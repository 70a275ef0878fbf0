"""The whole link file: its keys, and messages for what is wrong with them."""

import sys
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import Field, ValidationError, field_validator
from pydantic_core import ErrorDetails

from risce._errors import RisceError, suggestion
from risce._files import read_text
from risce.settings.radio import RadioSettings
from risce.settings.receiver import BeamformingSettings, EstimatorSettings, TrainingSettings
from risce.settings.simulation import FaultSettings, SimulationSettings
from risce.settings.surface import SurfaceSettings
from risce.settings.table import MAX_ANTENNAS, MAX_USERS, Real, Table, Whole
from risce.settings.zmq import ZmqSettings

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 1
_MAX_FILE_BYTES = 2**20
_Model = TypeVar("_Model", bound=Table)


class Settings(Table):
    version: Whole = FORMAT_VERSION
    antennas: Annotated[Whole, Field(ge=1, le=MAX_ANTENNAS)] = 4
    users: Annotated[Whole, Field(ge=1, le=MAX_USERS)] = 2
    sample_rate: Annotated[Real, Field(ge=1, le=1e11)] = 1e6
    surface: SurfaceSettings = SurfaceSettings()
    training: TrainingSettings = TrainingSettings()
    estimator: EstimatorSettings = EstimatorSettings()
    beamforming: BeamformingSettings = BeamformingSettings()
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
        return self.training.pilot_length or max(32, 1 << (4 * self.users - 1).bit_length())


def read_toml(path: str | Path) -> dict[str, Any]:
    return parse_toml(read_text(path, _MAX_FILE_BYTES), str(path))


def parse_toml(text: str, source: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        hint = 'write one key = value a line, with text in "straight quotes" and a point in numbers'
        if "\\" in text:
            hint += ", and paths with forward slashes"
        raise RisceError(f"{source} is not valid TOML: {str(error)[:200]}; {hint}") from None


def validate(model: type[_Model], keys: Any, folder: Path | None = None) -> _Model:
    """Build `model` from plain keys, with file names relative to `folder`."""
    try:
        return model.model_validate(keys, context={"folder": folder} if folder else None)
    except ValidationError as error:
        problems = {_key(problem, model): problem for problem in reversed(error.errors())}
        messages = [_explain(key, problem, model) for key, problem in reversed(problems.items())]
        raise RisceError("\n".join(messages[:5])) from None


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
    parts = [str(part)[:60] for part in problem["loc"]]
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
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "must").replace("valid tuple", "list")
    if isinstance(given, dict):
        return f"[{key}] {reason}" if key else f"the link {reason}"
    return f"{key} = {repr(given)[:60]}: {reason}"


def _explain_unknown(key: str, known: list[str]) -> str:
    table, _, name = key.rpartition(".")
    siblings = [other.rpartition(".")[2] for other in known if other.rpartition(".")[0] == table]
    elsewhere = [other.rpartition(".")[0] for other in known if other.rpartition(".")[2] == name]
    if elsewhere:
        return f"unknown key {key}; {name} belongs " + (
            f"under [{elsewhere[0]}]" if elsewhere[0] else "above the first table"
        )
    hint = suggestion(name, siblings) or suggestion(name, known)
    return f"unknown key {key}{hint or '; the keys there are ' + ', '.join(siblings)}"
