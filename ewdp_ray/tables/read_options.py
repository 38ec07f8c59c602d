"""How to read a table. The command line imports this module, so it must not import polars."""

import codecs
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any, Literal, get_args

from ewdp_ray.common.wording import fold, listing, suggestion
from ewdp_ray.errors import InputError
from ewdp_ray.tables import limits

Layout = Literal["long", "matrix"]
Signs = Literal["standard", "flipped", "magnitude"]
Dust = float | Literal["auto", "off"]

ROLES = ("category", "product", "competitor", "eta", "own_elasticity", "cross_elasticity", "elasticity")


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The flags that decide which vectors a table gives.

    `columns` maps a role to the table's name for it. `product_table` is a second source, with own
    elasticities or attributes. `pool` maps a new category's name to the categories fitted as one under it.
    `ignore` has patterns of terms that are not competitors, and `by` names a column of stores or regions.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    layout: Layout | None = None
    transpose: bool = False
    sheet: str | int | None = None
    encoding: str | None = None
    signs: Signs = "standard"
    competitors: int | None = None
    top: int | None = None
    min_own: float | None = None
    dust: Dust = "auto"
    attributes: Sequence[str] = ()
    product_table: Any = None
    pool: Mapping[str, Sequence[str]] = field(default_factory=dict)
    ignore: Sequence[str] = ()
    by: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", {_role(role): name for role, name in self.columns.items()})
        object.__setattr__(self, "attributes", tuple(dict.fromkeys(self.attributes)))
        if self.layout is not None:
            _check_choice("--layout", self.layout, get_args(Layout))
        _check_choice("--signs", self.signs, get_args(Signs))
        _check_count("--competitors", self.competitors)
        _check_count("--top", self.top)
        if self.min_own is not None and not _is_size(self.min_own):
            raise InputError(f"--min-own is a size, such as 0.1, and cannot be {self.min_own}.")
        if self.dust not in ("auto", "off") and not _is_size(self.dust):
            raise InputError(f"--dust is auto, off or a size such as 1e-9, and cannot be {self.dust!r}.")
        if self.encoding is not None:
            _check_encoding(self.encoding)


def _role(given: str) -> str:
    for role in ROLES:
        if fold(role) == fold(given):
            return role
    raise InputError(
        f"--column: {given!r} is not a role.{suggestion(given, ROLES)} The roles are {listing(ROLES)}."
    )


def _is_size(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf


def _check_choice(flag: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise InputError(f"{flag} must be one of {', '.join(choices)}, not {value!r}.")


def _check_count(flag: str, value: int | None) -> None:
    if value is not None and not (isinstance(value, Integral) and 1 <= value <= limits.COMPETITORS):
        raise InputError(f"{flag} must be a whole number from 1 to {limits.COMPETITORS:,}, not {value!r}.")


def _check_encoding(name: str) -> None:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise InputError(
            f"--encoding {name!r} is not a text encoding. Try utf-8, utf-16, cp1252 or cp1250."
        ) from None
