"""The [zmq] table."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo, model_validator

from risce._errors import RisceError
from risce.settings.table import FileName, Table


def _spell_out(value: Any, info: ValidationInfo) -> str:
    from risce._sockets import parse_endpoint

    endpoint = parse_endpoint(str(value))
    # Two processes that share a link file must meet, whichever folder each starts in.
    if info.context and endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@"):
        path = info.context["folder"] / Path(endpoint.removeprefix("ipc://"))
        return f"ipc://{path}"
    return endpoint


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


_Endpoint = Annotated[str, BeforeValidator(_spell_out)]


class ZmqSettings(Table):
    """[zmq]: the endpoints for samples, results and commands, and the keys that protect them."""

    samples: _Endpoint | None = None
    publish: _Endpoint | None = None
    control: _Endpoint | None = None
    secret_key: FileName | None = None
    allow: Annotated[tuple[FileName, ...], BeforeValidator(_as_list)] = ()
    insecure: bool = False

    @model_validator(mode="after")
    def _check(self) -> "ZmqSettings":
        fixed = [name for name in (self.samples, self.publish, self.control) if name and not name.endswith(":*")]
        if len(set(fixed)) < len(fixed):
            raise ValueError("samples, publish and control each need an endpoint of their own")
        return self

    def endpoint(self, key: str, given: str | int | None) -> str:
        """The endpoint that a block was `given`, or else the one under `key`."""
        chosen = given or getattr(self, key)
        if not chosen:
            raise RisceError(f"no endpoint is given; pass one, or set zmq.{key} in the link")
        return str(chosen)
