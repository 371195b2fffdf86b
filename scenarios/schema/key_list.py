"""Every key of a scenario by its dotted name, for finding one from the terminal."""

import dataclasses
import json
import re
import typing
from collections.abc import Iterator

from pydantic import BaseModel

from ...agents.methods.catalogue import METHODS
from .sections import Keys


def described_keys(words: list[str]) -> dict[str, str]:
    """Those whose name or description has all these words."""
    keys = dict(_keys_of(Keys, ""))
    for name, method in METHODS.items():
        for key, default in dataclasses.asdict(method.Settings()).items():
            own = f"For '{name}'" + ("." if default is None else f", by default {json.dumps(default)}.")
            keys[f"method.{key}"] = f"{keys.get(f'method.{key}', '')} {own}".strip()
    return {key: text for key, text in keys.items() if all(word.lower() in f"{key} {text}".lower() for word in words)}


def _keys_of(model: type[BaseModel], prefix: str) -> Iterator[tuple[str, str]]:
    for name, info in model.model_fields.items():
        key = prefix + (info.alias or name)
        inner = (typing.get_args(info.annotation) or [info.annotation])[0]  # of a list, or of an optional section
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            yield from _keys_of(inner, f"{key}[N]." if typing.get_origin(info.annotation) is list else f"{key}.")
        elif info.description:
            has_default = not info.is_required() and info.default is not None
            default = f" Default: {json.dumps(info.default)}." if has_default else ""
            yield key, re.sub(r"\[([^]]+)\]\([^)]+\)", r"\1", info.description) + default  # without its links
