"""Keys such as "model.jumps[5]", and the places in a scenario's tables that they name."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from mcsim.inputs.errors import InputError, Key, shown, spelled, suggestion
from mcsim.inputs.spec import Spec

_PART = re.compile(r'\.([\w-]+)|\[(\d{1,6})\]|\["([^"]*)"\]')


def parsed(text: str) -> Key:
    if _PART.sub("", dotted := f".{text.strip()}"):
        raise InputError(
            f'cannot read the key {shown(text)}; write it as in "model.jumps" or "model.jumps[2]"'
        )
    return tuple(int(place) if place else word or label for word, place, label in _PART.findall(dotted))


def as_tables(value: Any) -> Any:
    """A copy in plain dicts and lists, without the keys that are unset."""
    if isinstance(value, Spec | Mapping):
        return {key: as_tables(item) for key, item in dict(value).items() if item is not None}
    if hasattr(value, "tolist"):
        return value.tolist()
    return [as_tables(item) for item in value] if isinstance(value, tuple | list) else value


def value_at(tables: Any, key: Key) -> Any:
    for depth, part in enumerate(key):
        where = spelled(key[:depth]) or "the top"
        if isinstance(tables, list) and isinstance(part, int):
            if part >= len(tables):
                raise InputError(f"there is no {spelled(key)}; places count from 0 to {len(tables) - 1}")
        elif not isinstance(tables, dict):
            raise InputError(f"there is no {spelled(key)}, as {where} has no such parts; name {where} itself")
        elif part not in tables:
            raise InputError(f"there is no value for {spelled(key)}; {suggestion(part, tables)}")
        tables = tables[part]
    return tables


def put(tables: Any, key: Key, value: object) -> None:
    value_at(tables, key[:-1])[key[-1]] = value


def numbers_in(value: Any, key: Key = ()) -> Iterator[tuple[Key, float]]:
    if isinstance(value, dict | list):
        for part, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(item, (*key, part))
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield key, value
