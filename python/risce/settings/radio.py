"""The [radio] table."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from risce.settings.table import MAX_ANTENNAS, Keyword, Real, Table, Whole, keyword_or_file

# A radio's interpolation filters overshoot, so full scale would clip.
MAX_AMPLITUDE = 0.9
AT_START = "start"


def _role(value: Any) -> Any:
    """Take "Base station" and "base-station" for "base_station"."""
    if not isinstance(value, str):
        return value
    words = value.lower().replace("-", " ").split()
    return "_".join(words)


_Gain = Annotated[Real, Field(ge=-100, le=150)]
_Index = Annotated[Whole, Field(ge=0, lt=1024)]
_Indices = Annotated[tuple[_Index, ...], Field(min_length=1, max_length=MAX_ANTENNAS)]
_Pin = Annotated[Whole, Field(ge=0, le=31)]
_Source = Annotated[Literal["internal", "external", "gpsdo"], Keyword]
VIRTUAL_ARGS = r"^\s*virtual\s*(,|$)"
"""Found, in any case of letters, in the `args` of the virtual radio."""


class RadioSettings(Table):
    """[radio]: the radios of the base station and the users, and the pins that step a surface."""

    args: str | None = None
    role: Annotated[Literal["base_station", "users", "both"], BeforeValidator(_role)] = "base_station"
    frequency: Annotated[Real, Field(gt=0, le=1e12)] | None = None
    clock_source: _Source = "internal"
    time_source: _Source = "internal"
    amplitude: Annotated[Real, Field(ge=1e-3, le=MAX_AMPLITUDE)] = 0.5
    tx_antenna: str = "TX/RX"

    channels: _Indices | None = None
    rx_gain: _Gain | None = None
    rx_antenna: str | None = None
    downlink_gain: _Gain | None = None
    downlink_samples: Annotated[Whole, Field(ge=0, le=2**22)] = 0
    calibration: Annotated[str, keyword_or_file(AT_START)] | None = None

    users: _Indices | None = None
    user_args: str | None = None
    user_channels: _Indices | None = None
    user_clock_source: _Source | None = None
    tx_gain: _Gain | None = None
    user_rx_gain: _Gain | None = None

    settle: Annotated[Real, Field(ge=0, le=10)] | None = None
    latency: Annotated[Real, Field(ge=1e-4, le=1)] = 0.02
    command_queue: Annotated[Whole, Field(ge=3, le=4096)] = 16
    gpio_pins: tuple[_Pin, ...] = ()
    gpio_clock: _Pin | None = None
    gpio_reset: _Pin | None = None
    gpio_data: tuple[_Pin, ...] = ()

    @model_validator(mode="after")
    def _check(self) -> "RadioSettings":
        table = [pin for pin in (self.gpio_clock, self.gpio_reset, *self.gpio_data) if pin is not None]
        if table and self.gpio_pins:
            raise ValueError("takes gpio_pins, or else gpio_clock, gpio_reset and gpio_data; remove one kind")
        if table and None in (self.gpio_clock, self.gpio_reset):
            raise ValueError("needs both gpio_clock and gpio_reset to clock a table")
        lists = {name: getattr(self, name) or () for name in ("channels", "users", "user_channels", "gpio_pins")}
        lists["gpio_clock, gpio_reset and gpio_data"] = table
        for name, values in lists.items():
            if len(set(values)) < len(values):
                raise ValueError(f"has the same number twice in {name}; give each once")
        return self
