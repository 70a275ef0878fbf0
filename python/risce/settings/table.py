"""What every table of a link file has in common."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, ValidationInfo, model_validator

# Limits that refuse a mistyped size before anything is built from it. `Link` also checks a frame's memory.
MAX_ANTENNAS = 256
MAX_USERS = 256
MAX_ELEMENTS = 4096
MAX_PATTERNS = 16384


def _plain_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value.item() if isinstance(value, np.generic) else value


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(_plain_number)]
Real = Annotated[float, BeforeValidator(_plain_number)]
Keyword = BeforeValidator(_keyword)
"""Marks a Literal whose letter case does not matter."""


def one_of(keywords: Collection[str]) -> AfterValidator:
    """Mark a string that is one of `keywords`, in any letter case."""

    def check(value: str) -> str:
        if _keyword(value) not in keywords:
            raise ValueError(f"must be one of {', '.join(map(repr, keywords))}")
        return _keyword(value)

    return AfterValidator(check)


def keyword_or_file(*keywords: str) -> AfterValidator:
    """Mark a string that is one of `keywords`, or else a file name relative to the link file."""

    def resolve(value: str, info: ValidationInfo) -> str:
        if _keyword(value) in keywords:
            return _keyword(value)
        if keywords and not Path(value).suffix:
            raise ValueError(f"must be {', '.join(map(repr, keywords))} or the name of a file")
        folder = (info.context or {}).get("folder", Path.cwd())
        try:
            return str(folder / Path(value).expanduser())
        except RuntimeError:
            raise ValueError("names a home folder that does not exist") from None

    return AfterValidator(resolve)


FileName = Annotated[str, keyword_or_file()]


def plain_key(key: object) -> str:
    """A key's one spelling: "Sample-Rate" is sample_rate."""
    return str(key).strip().lower().replace("-", "_")


class Table(BaseModel):
    """Immutable, with a default for every key and no room for unknown ones."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _ignore_letter_case(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        keys = {plain_key(key): value for key, value in given.items()}
        if len(keys) < len(given):
            raise ValueError("has the same key twice in different spellings; keep one")
        return keys
