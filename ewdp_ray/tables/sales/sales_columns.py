"""Which column of a sales file plays which role."""

from dataclasses import dataclass

from ewdp_ray.common.wording import fold, listing, quote, suggestion
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import NO_CONTROLS, SalesOptions
from ewdp_ray.tables.formats.column_names import position_of, required_position
from ewdp_ray.tables.formats.raw_table import RawTable

MOST_CONTROLS = 20

# Folded names. A role's own name outranks the others, which count only if there is just one of them.
_OTHER_NAMES = {
    "category": "categoryid categoryname productcategory",
    "store": "storeid storenum storenumber storeno storenbr storecode shop shopid outlet outletid",
    "product": "productid productcode sku skuid upc ean gtin item itemid itemnbr article",
    "week": "weekid weekno weeknum weeknumber isoweek yearweek",
    "date": "day weekstart weekend weekending weekenddate weekendingdate timestamp datetime transactiondate",
    "units": "unitssold unitsales salesunits quantity qty",
    "price": "unitprice shelfprice sellprice sellingprice",
    "revenue": "salesvalue salesamount turnover spend",
}
_USUAL_CONTROLS = (
    *("promo", "promotion", "promoted", "onpromo", "onpromotion", "ispromo", "promoflag"),
    *("deal", "feature", "featured", "feat", "display", "disp"),
)
_NEEDED = (("product",), ("week", "date"), ("units",), ("price", "revenue"))


@dataclass(frozen=True)
class SalesColumns:
    """Positions in the header. `roles` may also hold "by", and "year" beside a week."""

    roles: dict[str, int]
    controls: dict[str, int]
    attributes: dict[str, int]

    @property
    def positions(self) -> list[int]:
        return sorted({*self.roles.values(), *self.controls.values(), *self.attributes.values()})


def find_sales_columns(table: RawTable, options: SalesOptions) -> SalesColumns:
    """Names match whatever their case, spaces or punctuation."""
    roles = {
        role: required_position(table, name, f"--sales-column {role}=")
        for role, name in options.sales_columns.items()
    }
    if len(set(roles.values())) < len(roles):
        raise InputError("--sales-column gives one column two roles. Keep one of them.")
    # A date says more than a week's number, which may start again each year.
    for choices in (
        ("category",),
        ("store",),
        ("product",),
        ("date", "week"),
        ("units",),
        ("price", "revenue"),
    ):
        if not roles.keys() & set(choices):
            roles |= _guess(table, choices, set(roles.values()))
    for choices in _NEEDED:
        if not roles.keys() & set(choices):
            raise _absent(
                table, " or ".join(map(quote, choices)), choices[0], f"--sales-column {choices[0]}="
            )
    if "week" in roles and (year := position_of(table, "year")) is not None:
        roles["year"] = year
    if options.by is not None:
        is_role = fold(options.by) == "store" and "store" in roles
        roles["by"] = roles["store"] if is_role else required_position(table, options.by, "--by ")
        if clash := [role for role, at in roles.items() if at == roles["by"] and role not in ("by", "store")]:
            raise InputError(
                f"--by {quote(options.by)} is the {clash[0]}. Name a column of stores or regions."
            )
    attributes = {
        name: required_position(table, name, "--attribute ")
        for name in options.attributes
        if options.product_table is None or position_of(table, name) is not None
    }
    return SalesColumns(roles, _controls(table, options, roles), attributes)


def _guess(table: RawTable, choices: tuple[str, ...], taken: set[int]) -> dict[str, int]:
    for role in choices:
        if (position := position_of(table, role)) is not None and position not in taken:
            return {role: position}
    for role in choices:
        names = _OTHER_NAMES[role].split()
        found = [at for at, name in enumerate(table.header) if fold(name) in names and at not in taken]
        if len(found) > 1:
            raise InputError(
                f"{table.name} has {len(found)} columns that could be the {role}: "
                f"{listing([table.header[at] for at in found])}. Choose one with --sales-column {role}=NAME."
            )
        if found:
            return {role: found[0]}
    return {}


def _controls(table: RawTable, options: SalesOptions, roles: dict[str, int]) -> dict[str, int]:
    if not options.controls:
        usual = [name for name in table.header if fold(name) in _USUAL_CONTROLS]
        found = {fold(name): required_position(table, name, "--control ") for name in usual}
        return {name: at for name, at in sorted(found.items()) if at not in roles.values()}
    if tuple(map(fold, options.controls)) == (NO_CONTROLS,):
        return {}
    found = {fold(name): required_position(table, name, "--control ") for name in options.controls}
    if len(found) > MOST_CONTROLS:
        raise InputError(
            f"--control names {len(found)} columns, and the limit is {MOST_CONTROLS}. Name fewer."
        )
    for role, at in roles.items():
        if at in found.values():
            raise InputError(
                f"--control {quote(table.header[at])} is the {role} already. Leave that flag out."
            )
    return dict(sorted(found.items()))


def _absent(table: RawTable, wanted: str, name: str, flag: str) -> InputError:
    names = [column for column in table.header if column]
    return InputError(
        f"{table.name} has no column {wanted}.{suggestion(name, names)} Name the right one with {flag}NAME. "
        f"Its columns are {listing(names, 12)}."
    )
