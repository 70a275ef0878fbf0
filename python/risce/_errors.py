"""The one exception that gr-risce raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class RisceError(ValueError):
    """Something the user can put right. The message names the cause and the remedy."""


def choose(what: str, value: object, options: Iterable[str]) -> str:
    """Return `value` in lower case if it is one of `options`; otherwise say which there are."""
    options = list(options)
    name = str(value).strip().lower()
    if name in options:
        return name
    raise RisceError(f"unknown {what} {value!r}{suggestion(name, options)}; choose from {', '.join(options)}")


def suggestion(name: str, options: Iterable[str]) -> str:
    """Return " (did you mean ...?)" when an option is close to `name`, else nothing."""
    nearest = get_close_matches(name, list(options), n=1)
    return f" (did you mean {nearest[0]!r}?)" if nearest else ""
