"""Derives a command's flags from the Options classes among its parameters."""

import functools
import inspect
import typing
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, get_args, get_origin

import typer

from ..core.options import Options

BOARD_HELP = "A name from `gaitway boards`, or your own .toml profile."
BoardName = Annotated[str, typer.Option(help=BOARD_HELP)]
RunFolder = Annotated[Path, typer.Argument(help="A run folder.", show_default=False)]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace another model in --out. That model is kept in previous/.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")]


@dataclass(frozen=True)
class Offer:
    """Annotates a parameter of a command that offers only some of the class's options."""

    only: Collection[str] = ()
    without: Collection[str] = ()

    def __contains__(self, name: str) -> bool:
        return name not in self.without and (name in self.only or not self.only)


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Shows typer a flag for each field of each Options parameter, and hands the command those objects again."""
    parameters = list(inspect.signature(command).parameters.values())
    groups = {p.name: kind for p in parameters if (kind := _options_class(p.annotation))}
    offers = {p.name: mark for p in parameters for mark in get_args(p.annotation) if isinstance(mark, Offer)}
    flags = {name: list(_flags(kind, offers.get(name, Offer()))) for name, kind in groups.items()}

    @functools.wraps(command)
    def flat(context: typer.Context, **values: Any) -> None:
        for group, kind in groups.items():
            own = {flag.name: values.pop(flag.name) for flag in flags[group]}
            # Only what the user gave is passed on, so that a stage can tell it from a default.
            values[group] = kind(**_values(kind, {name: own[name] for name in own if _is_given(context, name)}))
        command(**values)

    spread = [inspect.Parameter("context", inspect.Parameter.KEYWORD_ONLY, annotation=typer.Context)]
    spread += [p.replace(kind=p.KEYWORD_ONLY) for p in parameters if p.name not in groups]
    spread += [flag for own in flags.values() for flag in own]
    flat.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    flat.__annotations__ = {p.name: p.annotation for p in spread}
    return flat


def _is_given(context: typer.Context, name: str) -> bool:
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def _values(kind: type[Options], given: dict[str, Any]) -> dict[str, Any]:
    """The given flags that belong to this class, nested as its fields are."""
    values: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        if inner := _options_class(field.annotation):
            values |= {name: own} if (own := _values(inner, given)) else {}
        elif name in given:
            values[name] = given[name].value if isinstance(given[name], StrEnum) else given[name]
    return values


def _flags(kind: type[Options], offer: Offer) -> Iterator[inspect.Parameter]:
    for name, field in kind.model_fields.items():
        if inner := _options_class(field.annotation):
            yield from _flags(inner, offer)
        elif name in offer:
            flag, help_text = kind.flag(name), " ".join((field.description or "").split())
            option = typer.Option(
                *flag.names, help=help_text, metavar=flag.metavar, envvar=flag.envvar, rich_help_panel=flag.panel
            )
            default = None if field.is_required() or field.default == () else field.default
            typed = str if flag.metavar == "SIZE" else _typed_as(field.annotation, flag.repeats)
            annotation = Annotated[typed, option]  # type: ignore[valid-type]
            yield inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _typed_as(annotation: Any, repeats: bool) -> Any:
    """The type that typer parses. The Options class checks the value's range, and splits lists at their commas."""
    plain = _plain(annotation)
    if get_origin(plain) is Literal:
        return StrEnum("Choice", {value: value for value in get_args(plain)})
    if get_origin(plain) is Sequence:
        return list[get_args(plain)[0]] if repeats else str  # type: ignore[misc]
    return plain


def _options_class(annotation: Any) -> type[Options] | None:
    plain = _plain(annotation)
    return plain if get_origin(plain) is None and issubclass(plain, Options) else None


def _plain(annotation: Any) -> Any:
    """Without Annotated and `| None`."""
    if get_origin(annotation) in (Annotated, UnionType, typing.Union):
        return _plain(next(part for part in get_args(annotation) if part is not NoneType))
    return annotation
