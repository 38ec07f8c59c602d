"""What a sample's values say about its columns, whatever their headings."""

from collections.abc import Collection
from dataclasses import dataclass

import polars as pl

from ewdp_ray.common.wording import fold, listing, quote
from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats import usual_headings as usual
from ewdp_ray.tables.sales.sample import Sample

_FEWEST_ROWS = 20
_UNITS, _PRICE, _OTHER = pl.col("units"), pl.col("price"), pl.col("other")


@dataclass
class Evidence:
    """Changes `roles` in place. `used` columns are not spare, and a role that a flag has `named` stands."""

    sample: Sample
    roles: dict[str, int]
    used: set[int]
    named: Collection[str]
    notes: list[str]

    def settle_time(self) -> None:
        sample, roles = self.sample, self.roles
        is_numbered = "week" in roles and not sample.holds_times(roles["week"])
        if not roles.keys() & {"week", "date"} or (is_numbered and "week" not in self.named):
            count = sample.cells(roles["week"]).n_unique() if is_numbered else 0
            dated = [
                at for at in self._spare() if sample.holds_times(at) and sample.cells(at).n_unique() >= count
            ]
            dated = [at for at in dated if not is_numbered or self._goes_with(at, roles["week"])]
            if len(dated) == 1 or (dated and is_numbered):
                roles.pop("week", None)
                roles["date"] = dated[0]
        if "week" in roles and "year" not in roles:
            years = usual.headed_like(sample.table.header, "year", self.used)
            weeks = sample.numbers(roles["week"]).drop_nulls()
            if not years and len(weeks) and weeks.is_between(0, 53).all():
                years = [at for at in self._spare() if self._holds_years(at)]
            if len(years) == 1:
                roles["year"] = years[0]

    def settle_amounts(self) -> None:
        if len(self.sample) < _FEWEST_ROWS or "units" not in self.roles:
            return
        self._find_validity()
        if "price" in self.roles:
            self._find_real_units()
            self._find_line_total()
        if "price" in self.roles:
            self._find_bundle()
            self._find_takings()
        self._find_discount()
        if "cost" in self.roles and self._follows_units(self.roles["cost"]):
            self.roles["line_cost"] = self.roles.pop("cost")

    def _spare(self) -> list[int]:
        return [at for at in self.sample.positions if at not in self.used and at not in self.roles.values()]

    def _name(self, at: int) -> str:
        return quote(self.sample.table.header[at])

    def _goes_with(self, dates: int, weeks: int) -> bool:
        """A launch date says nothing of the week."""
        pairs = pl.DataFrame({"date": self.sample.texts(dates), "week": self.sample.texts(weeks)}).unique()
        return pairs["date"].n_unique() > 0.95 * len(pairs)

    def _holds_years(self, at: int) -> bool:
        """A vintage is a year too, but each product keeps its own."""
        years = self.sample.texts(at).drop_nulls().str.contains(r"^\D{0,7}(?:199|20[0-4])\d(?:\.0)?$")
        if not (len(years) and years.all() and "product" in self.roles):
            return False
        pairs = pl.DataFrame(
            {"year": self.sample.texts(at), "id": self.sample.texts(self.roles["product"])}
        ).unique()
        return pairs["year"].n_unique() == 1 or len(pairs) > pairs["id"].n_unique()

    def _rows(self, other: int) -> pl.DataFrame:
        """The sample's rows that sold, with one more column."""
        amounts = {
            role: self.sample.numbers(at) for role, at in self.roles.items() if role in ("units", "price")
        }
        product = self.sample.texts(self.roles["product"])
        rows = pl.DataFrame({"product": product, "other": self.sample.numbers(other), **amounts})
        return rows.drop_nulls().filter(*(pl.col(role) > 0 for role in amounts))

    def _is_bundle(self, at: int) -> bool:
        """Mostly 1, and where it is not, the price is about that many times the product's usual one."""
        rows = self._rows(at)
        if not len(rows) or (rows["other"] == 1).sum() < 0.5 * len(rows):
            return False
        gap = (_PRICE / _PRICE.filter(_OTHER == 1).median().over("product")).log()
        several = rows.with_columns(gap=gap).filter(_OTHER > 1).drop_nulls()
        divided = several.select((pl.col("gap") - _OTHER.log()).abs() < pl.col("gap").abs()).to_series()
        return len(several) > 0 and divided.sum() > 0.7 * len(several) and (several["other"] % 1 == 0).all()

    def _find_real_units(self) -> None:
        """Dominick's QTY is the size of a bundle.

        Till lines have mostly 1 too, but nothing that varies more.
        """
        units = self.roles["units"]
        if "units" in self.named or (self.sample.numbers(units) == 1).sum() < 0.8 * len(self.sample):
            return
        keys = [self.roles[role] for role in ("store", "product", "week") if role in self.roles]
        is_weekly = (
            "week" in self.roles and not pl.DataFrame(map(self.sample.texts, keys)).is_duplicated().any()
        )
        counts = [at for at in self._spare() if self._holds_counts(at)]
        if counts and (is_weekly or self._is_bundle(units)):
            names = [self.sample.table.header[at] for at in counts]
            raise InputError(
                f"{self.sample.table.name}: {self._name(units)} is nearly always 1, so it looks like the "
                "size of a "
                f"bundle and not the units sold. These might be: {listing(names, len(names))}. "
                "Name the right one with --sales-column units=NAME."
            )

    def _holds_counts(self, at: int) -> bool:
        rows = self._rows(at)
        varies = rows.select(_OTHER.n_unique().over("product") > 5).to_series()
        return (
            len(rows) > 0
            and (rows["other"] % 1 == 0).all()
            and varies.any()
            and not rows["other"].is_sorted()
        )

    def _follows_units(self, at: int) -> bool:
        """A price falls as units rise. A line's total rises with them."""
        centred = [(each.log() - each.log().mean().over("product")) for each in (_UNITS, _OTHER)]
        rows = self._rows(at).filter(_OTHER > 0).select(centred)
        together, of_units, of_other = (
            float((rows[a] * rows[b]).sum()) for a, b in (("units", "other"), ("units",) * 2, ("other",) * 2)
        )
        return (
            len(rows) >= _FEWEST_ROWS
            and together > 0.3 * of_units > 0
            and together**2 > 0.6 * of_units * of_other
        )

    def _find_line_total(self) -> None:
        if self._follows_units(self.roles["price"]):
            self.roles["revenue"] = at = self.roles.pop("price")
            self.notes.append(
                f"{self._name(at)} rises in step with the units, so it is read as each line's total, and not "
                "as the price of one. --sales-column revenue=NAME says so without this warning."
            )

    def _find_bundle(self) -> None:
        header = self.sample.table.header
        for at in self._spare() if "bundle" not in self.roles else ():
            is_all_ones = usual.BUNDLE.fullmatch(fold(header[at])) and (
                self.sample.numbers(at) == 1
            ).sum() == len(self.sample)
            if is_all_ones or self._is_bundle(at):
                self.roles["bundle"] = at
                self.notes.append(f"Each price is divided by {self._name(at)}, the size of its bundle.")
                return

    def _find_takings(self) -> None:
        """A column that is often units times price, and otherwise less, is what was really paid."""
        if "price" in self.named or self.roles.keys() & {"bundle", "discount"}:
            return
        headed = usual.headed_like(self.sample.table.header, "revenue", self.used)
        for at in [*headed, *(at for at in self._spare() if at not in headed)]:
            if len(rows := self._rows(at).filter(_OTHER > 0)) < 0.5 * len(self.sample):
                continue
            rounding = 0.51 if (rows["other"] % 1 == 0).all() else 0.011
            gap = rows["other"] - rows["units"] * rows["price"]
            slack = rounding + rows["units"] * (0.0051 + 0.005 * rows["price"])
            agree, lower = (gap.abs() <= slack).to_numpy().mean(), (gap < -slack).to_numpy().mean()
            if agree > 0.98:
                return
            spread = (rows["other"] / rows["units"] / rows["price"]).log().to_numpy().std()
            if (agree > 0.3 and lower > 0.02 and agree + lower > 0.9) or (
                at in headed and lower > 0.5 and spread > 0.05 and rounding < 0.5
            ):
                self.notes.append(
                    f"{self._name(at)} is below units times {self._name(self.roles.pop('price'))} in "
                    f"{lower:.0%} of "
                    "the first rows, so prices are taken from that revenue. To keep the listed ones, give "
                    "--sales-column price=NAME."
                )
                self.roles["revenue"] = at
                return

    def _find_discount(self) -> None:
        header = self.sample.table.header
        is_gross = "price" in self.roles or (
            "revenue" in self.roles and "gross" in fold(header[self.roles["revenue"]])
        )
        for at in self._spare() if is_gross and "discount" not in self.roles else ():
            if not usual.DISCOUNT.fullmatch(fold(header[at])):
                continue
            if self._is_money_off_the_line(at):
                self.roles["discount"] = at
                self.notes.append(f"{self._name(at)} is taken off each line's total, to give the price paid.")
                return
            self.notes.append(
                f"{self._name(at)} looks like a discount, and is not used, so prices may not be those paid. "
                "If it is the money off a line, give --sales-column discount=NAME. Otherwise export the "
                "revenue."
            )

    def _is_money_off_the_line(self, at: int) -> bool:
        """A percentage, or an amount off each unit, does not grow with the units."""
        name, rows = self.sample.table.header[at].lower(), self._rows(at).filter(_OTHER != 0)
        if any(
            word in name for word in ("%", "pct", "perc", "rate", "unit", "price")
        ) or not self.sample.is_numeric(at):
            return False
        if "price" not in self.roles or "line" in name:
            return True
        share = rows["other"].abs() / rows["units"] / rows["price"]
        grows = (
            rows.select(pl.corr(_OTHER.abs().log(), (_UNITS * _PRICE).log())).item() if len(rows) > 5 else 0
        )
        return bool((share <= 1.001).all() and grows > 0.5 and (rows["other"].abs() > 1).any())

    def _find_validity(self) -> None:
        for at in self._spare():
            flags = (
                self.sample.texts(at)
                .str.to_lowercase()
                .replace({"true": "1", "false": "0", "y": "1", "n": "0"})
            )
            if (
                not len(flags.drop_nulls())
                or not flags.drop_nulls().is_in(["0", "1"]).all()
                or (flags == "1").sum() < 0.8 * len(flags)
            ):
                continue
            if usual.VALIDITY.fullmatch(fold(self.sample.table.header[at])):
                self.roles["valid"] = at
                continue
            usual_size = self._rows(at).group_by("other").agg(pl.median("units")).sort("other")["units"]
            if len(usual_size) == 2 and not 0.1 < usual_size[0] / usual_size[1] < 10:
                self.notes.append(
                    f"The few rows where {self._name(at)} is 0 have very different units from the rest. "
                    "If they are faulty, leave them out with --where NAME=1."
                )
