"""Checks values against their `Settings` class, and words the first thing that is wrong."""

import re
import typing
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from stlams_ros.errors import InputError, did_you_mean

Model = TypeVar("Model", bound=BaseModel)
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}
_KINDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
_LONGEST_QUOTE = 60


def validate(model: type[Model], values: Any, place: Callable[[tuple[str, ...]], str]) -> Model:
    """Return the checked settings. `place` says where the key with a given path was written."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        first = error.errors()[0]
        path, cause = _explain(model, tuple(map(str, first["loc"])), first)
        key = f"{'.'.join(path)}: " if path else ""
        raise InputError(f"{place(path)}: {key}{cause}") from None


def all_keys(model: type[BaseModel], prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Yield the dotted name and the field of every key that holds a value."""
    for name, field in model.model_fields.items():
        if _is_section(field.annotation):
            yield from all_keys(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name, field


def allowed(field: FieldInfo) -> str:
    """Return in words what the field takes."""
    bounds = [
        f"{words} {_figure(getattr(rule, bound))}"
        for bound, words in _BOUNDS.items()
        for rule in field.metadata
        if hasattr(rule, bound)
    ]
    return ", ".join(filter(None, [_kind(field.annotation), " and ".join(bounds)]))


def _figure(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:g}"


def _kind(annotation: Any) -> str:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Literal:
        return " or ".join(f"`{choice}`" for choice in parts)
    if origin is typing.Annotated:
        return _kind(parts[0])
    if origin in (list, tuple):
        return "a list"
    if origin is dict or _is_section(annotation):
        return "a table of keys"
    if parts:
        return " or ".join(dict.fromkeys(_kind(part) for part in parts if part is not type(None)))
    return _KINDS.get(annotation, "text")


def _is_section(annotation: Any) -> typing.TypeGuard[type[BaseModel]]:
    is_class = isinstance(annotation, type) and typing.get_origin(annotation) is None
    return is_class and issubclass(annotation, BaseModel)


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if _is_section(annotation):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)


def _explain(
    root: type[BaseModel], path: tuple[str, ...], error: Any
) -> tuple[tuple[str, ...], str]:
    section: type[BaseModel] | None = root
    field, depth = None, 0
    for i, name in enumerate(path):
        if section and name in section.model_fields:
            field, depth = section.model_fields[name], i + 1
            section = _section_in(field.annotation)
    if error["type"] == "extra_forbidden":
        return path, _unknown_key(root, section or root, path[-1])
    if error["type"] == "value_error":
        return path, str(error["ctx"]["error"])
    if error["type"] == "missing":
        return path, "this key is needed."
    given = "nothing" if error["input"] is None else repr(error["input"])
    given = given if len(given) <= _LONGEST_QUOTE else given[:_LONGEST_QUOTE] + "..."
    inside = field and depth < len(path) and isinstance(_container(field.annotation), type)
    if inside:
        return tuple(name for name in path if name != "[key]"), f"{error['msg']}, not {given}."
    cause = f"must be {allowed(field) if field else 'a table of keys'}, not {given}."
    return path[:depth], cause + _hint(field, error["input"])


def _container(annotation: Any) -> Any:
    origin = typing.get_origin(annotation)
    if origin in (list, tuple, dict):
        return origin
    return next(filter(None, map(_container, typing.get_args(annotation))), None)


def _hint(field: FieldInfo | None, given: Any) -> str:
    if field is None or not isinstance(given, str):
        return ""
    if re.fullmatch(r"[-+]?[\d.]+(,\d+)+", given):
        return " Write a decimal point, and no comma between thousands."
    if typing.get_origin(field.annotation) is typing.Literal:
        return did_you_mean(given, map(str, typing.get_args(field.annotation)))
    return ""


def _unknown_key(root: type[BaseModel], section: type[BaseModel], name: str) -> str:
    elsewhere = [key for key, _ in all_keys(root) if key.rpartition(".")[2] == name]
    hint = did_you_mean(name, section.model_fields)
    if elsewhere:
        hint = f" Did you mean {' or '.join(map(repr, elsewhere))}?"
    return f"unknown key.{hint or ' Known here: ' + ', '.join(section.model_fields) + '.'}"
