"""What help says of one argument or option.

Typer's releases keep types and ranges in different places, so these are read from the command's
own annotations.
"""

from collections.abc import Callable, Iterator
from enum import Enum
from pathlib import Path
from typing import Any, get_args, get_type_hints

from typer.core import TyperArgument, TyperOption
from typer.models import ParameterInfo

Parameter = TyperArgument | TyperOption


class Entry:
    def __init__(self, parameter: Parameter, function: Callable[..., Any] | None) -> None:
        hints = get_type_hints(function, include_extras=True) if function else {}
        self.parameter = parameter
        self._parts = list(_parts(hints.get(parameter.name or "")))
        declared = (part for part in self._parts if isinstance(part, ParameterInfo))
        self._declared = next(declared, ParameterInfo())

    @property
    def name(self) -> str:
        """An option's long flag, or an argument's name."""
        return max(self.parameter.opts, key=len)

    @property
    def metavar(self) -> str:
        """The word that stands for the value: the declared one, or else one made to fit."""
        if self.parameter.metavar:
            return self.parameter.metavar
        if isinstance(self.parameter, TyperOption):
            for part in self._parts:
                if isinstance(part, type) and issubclass(part, Enum):
                    return "|".join(str(choice.value) for choice in part)
            if Path in self._parts:
                return "PATH" if self._declared.file_okay else "DIR"
            if int in self._parts:
                return "N"
            return self.name.rpartition("-")[2].upper()
        return self.name.upper()

    @property
    def term(self) -> str:
        """How it is typed."""
        parameter = self.parameter
        if isinstance(parameter, TyperArgument):
            word = self.metavar if parameter.required else f"[{self.metavar}]"
            return word if parameter.nargs == 1 else f"{word}..."
        flags = ", ".join([*sorted(parameter.opts, key=len), *parameter.secondary_opts])
        return flags if parameter.is_flag or parameter.count else f"{flags} {self.metavar}"

    @property
    def meaning(self) -> str:
        text = self.parameter.help or ""
        if self.parameter.multiple and "repeat" not in text.lower():
            text += " May repeat."
        notes = "; ".join(self._notes())
        return f"{text} [{notes}]" if notes else text

    def _notes(self) -> Iterator[str]:
        parameter, least, most = self.parameter, self._declared.min, self._declared.max
        if isinstance(parameter.show_default, str):
            yield f"default: {parameter.show_default}"
        elif parameter.show_default and not isinstance(parameter.default, bool | None):
            yield f"default: {_shown(parameter.default)}"
        if least is not None:
            yield f"at least {least}" if most is None else f"{least} to {most}"
        elif most is not None:
            yield f"at most {most}"
        if parameter.required and isinstance(parameter, TyperOption):
            yield "required"


def _parts(hint: object) -> Iterator[object]:
    """An annotation and all that is nested in it."""
    yield hint
    for inner in get_args(hint):
        yield from _parts(inner)


def _shown(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_shown, value)) or "none"
    if isinstance(value, Enum):
        return str(value.value)
    if value == Path():
        return "the current folder"
    return f"{value:g}" if isinstance(value, float) else str(value)
