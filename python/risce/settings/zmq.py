"""The [zmq] table."""

from risce.settings.table import Table


class ZmqSettings(Table):
    samples: str | None = None
    publish: str | None = None
    control: str | None = None
    secret_key: str | None = None
    allow: tuple[str, ...] = ()
    insecure: bool = False
