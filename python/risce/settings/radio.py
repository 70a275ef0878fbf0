"""The [radio] table."""

from risce.settings.table import Table


class RadioSettings(Table):
    args: str | None = None
