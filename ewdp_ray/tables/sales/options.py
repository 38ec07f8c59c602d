"""How to read sales. The command line imports this module, so it must not import polars."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ewdp_ray.common.wording import fold, listing, suggestion
from ewdp_ray.errors import InputError

ROLES = ("category", "store", "product", "week", "date", "units", "price", "revenue")
NO_CONTROLS = "none"


@dataclass(frozen=True, kw_only=True)
class SalesOptions:
    """`columns` maps a role to the file's name for it. With no `controls`, the usual names are taken.

    With `attributes_optional`, the file need not have the `attributes`, since a product table may.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    controls: Sequence[str] = ()
    by: str | None = None
    attributes: Sequence[str] = ()
    attributes_optional: bool = False
    sheet: str | int | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", {_role(role): name for role, name in self.columns.items()})
        object.__setattr__(self, "controls", tuple(dict.fromkeys(self.controls)))
        for one, other in (("week", "date"), ("price", "revenue")):
            if one in self.columns and other in self.columns:
                raise InputError(f"--sales-column names both {one} and {other}, and one is needed. Keep one.")


def _role(given: str) -> str:
    if fold(given) not in ROLES:
        raise InputError(
            f"--sales-column: {given!r} is not a role.{suggestion(given, ROLES)} "
            f"The roles are {listing(ROLES)}."
        )
    return fold(given)
