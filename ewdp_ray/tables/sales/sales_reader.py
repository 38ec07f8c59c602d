"""Reads sales from end to end: files, columns, cells, weeks."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from ewdp_ray.common.threads import in_threads
from ewdp_ray.common.wording import PADDING, counted, listing, quote
from ewdp_ray.demand.panel.rows import model_id
from ewdp_ray.errors import InputError
from ewdp_ray.settings.reading import ReadOptions, SalesOptions
from ewdp_ray.tables import limits
from ewdp_ray.tables.elasticities.layouts.pair_rows import DEFAULT_CATEGORY
from ewdp_ray.tables.formats.dictionary import Dictionary
from ewdp_ray.tables.formats.opening import name_of, open_tables
from ewdp_ray.tables.formats.raw_table import UNUSED_SHOWN, RawTable
from ewdp_ray.tables.products.product_file import product_attributes
from ewdp_ray.tables.sales.cells import KEYS, Batch, CellReader
from ewdp_ray.tables.sales.compact_sales import Key, Piece, Sales, narrowed
from ewdp_ray.tables.sales.sales_columns import SalesColumns, find_sales_columns
from ewdp_ray.tables.sales.weeks import read_weeks

MOST_DATES = 100_000
_RULES = {
    "returns": "set aside as returns, having negative units or money",
    "zero_prices": "set aside, having units but a zero or blank price",
    "blank_units": "set aside, having no figure for the units",
    "empty_rows": "set aside, having no week and no figures",
    "partial_weeks": "set aside, lying in a first or last week that the dates cover only in part",
    "blank_controls": "with a blank control, which counts as 0",
    "control_words": "with a word for a control, which counts as 1",
}


def read_sales(
    source: Any, options: SalesOptions | None = None, keys: Mapping[str, str] | None = None
) -> Sales:
    """Read a path, folder, glob, URI, or polars or pandas frame. `keys` names the product table's."""
    options = options or SalesOptions()
    intake = _Intake(name_of(source), options)
    with open_tables(source, _opening_options(options)) as tables:
        for table in tables:
            intake.add(table)
    sales = intake.close()
    if wanted := [name for name in options.attributes if name not in sales.attributes]:
        attributes, notes = product_attributes(sales.members, wanted, options, keys or {})
        sales.attributes.update(attributes)
        sales.notes.extend(notes)
    return sales


def _opening_options(options: SalesOptions) -> ReadOptions:
    """The formats find the header and the sheet by an elasticity table's roles. Two are lent to sales."""
    names = {"category": "category", "product": "product", "competitor": "units", "eta": "price"}
    columns = {role: options.sales_columns.get(name, name) for role, name in names.items()}
    return ReadOptions(columns=columns, sheet=options.sheet, encoding=options.encoding)


class _Intake:
    """Collects the batches of every file, and the place where each code first stood."""

    def __init__(self, name: str, options: SalesOptions) -> None:
        self._name, self._options = name, options
        self._dictionaries = {key: Dictionary() for key in KEYS}
        self._first_places: dict[str, dict[int, tuple[str, int]]] = defaultdict(dict)
        self._pieces: list[Piece] = []
        self._members: list[pl.DataFrame] = []
        self._counts: Counter[str] = Counter()
        self._facts: dict[str, Any] = {}
        self._notes: list[str] = []

    def add(self, table: RawTable) -> None:
        columns = find_sales_columns(table, self._options)
        cells = CellReader(table, columns, self._dictionaries)

        def pack(frame: pl.DataFrame) -> tuple[Batch, Piece, pl.DataFrame]:
            batch = cells.read(frame)
            ids = {key: batch.codes[key] for key in ("category", "by", "product") if key in batch.codes}
            return batch, _piece(batch), pl.DataFrame(ids).hstack(cells.attributes(frame)).unique()

        def frames() -> Iterator[pl.DataFrame]:
            for frame in table.read(columns.positions):
                kept = cells.with_figures(frame)
                self._counts["empty_rows"] += len(frame) - len(kept)
                yield kept

        for batch, piece, members in in_threads(pack, filter(len, frames())):
            self._counts.update(batch.counts, rows=len(batch.rows))
            limits.enforce(self._counts["rows"], limits.ROWS, "rows", self._name, "Split it by category.")
            self._pieces.append(piece)
            self._members.append(members)
            self._remember_places(batch, table.name)
        self._describe(table, columns)

    def close(self) -> Sales:
        if not self._pieces:
            raise InputError(f"{self._name} is empty: it has a header and no rows.")
        keys = {key: self._key(key) for key in self._first_places}
        described = self._named_members(keys)
        members = described.select("category", "product", "group", "model").unique(maintain_order=True)
        keys["time"], week_numbers = self._weeks(keys["time"])
        unusable = sum(self._counts[rule] for rule in ("returns", "zero_prices", "blank_units", "zero_units"))
        if unusable == self._counts["rows"]:
            raise InputError(
                f"{self._name} has no row with units and a price above zero. "
                "Check the columns' roles (--sales-column ROLE=NAME) and their signs."
            )
        categories = keys.pop("category", Key([DEFAULT_CATEGORY], np.zeros(1, np.int64)))
        limits.enforce(
            len(categories.texts), limits.CATEGORIES, "categories", self._name, "Check that column."
        )
        places: dict[str, list[tuple[Piece, slice]]] = {name: [] for name in categories.texts}
        for piece in self._pieces:
            for rank, start, stop in zip(
                categories.ranks[piece.categories], piece.bounds, piece.bounds[1:], strict=False
            ):
                places[categories.texts[rank]].append((piece, slice(start, stop)))
        notes = self._notes + [
            f"{counted(self._counts[rule], 'row')} of the sales {words}."
            for rule, words in _RULES.items()
            if self._counts[rule]
        ]
        weeks = keys["time"].texts
        facts = self._facts | {"counts": dict(+self._counts), "period": [weeks[0], weeks[-1]]}
        return Sales(
            self._name, members, self._attributes(described), notes, facts, keys, week_numbers, places
        )

    def _remember_places(self, batch: Batch, file: str) -> None:
        for key, codes in batch.codes.items():
            known = self._first_places[key]
            if new := set(np.flatnonzero(np.bincount(codes)).tolist()) - known.keys():
                distinct, firsts = np.unique(codes, return_index=True)
                rows = zip(distinct.tolist(), batch.rows[firsts].tolist(), strict=True)
                known |= {code: (file, row) for code, row in rows if code in new}
        fix = "Check that it holds weeks or dates."
        limits.enforce(len(self._first_places["time"]), MOST_DATES, "different dates", self._name, fix)

    def _describe(self, table: RawTable, columns: SalesColumns) -> None:
        facts = {
            "columns": {role: table.header[at] for role, at in columns.roles.items()},
            "controls": [table.header[at] for at in columns.controls.values()],
        }
        shape = [*sorted(columns.roles), *columns.controls, *columns.attributes]
        if self._facts and shape != self._shape:
            raise InputError(
                f"{table.name} gives {listing(shape, 12)}, and the file before it "
                f"{listing(self._shape, 12)}. Give every file the same columns."
            )
        self._shape: list[str] = shape
        self._attribute_names = list(columns.attributes)
        unused = [name for at, name in enumerate(table.header) if name and at not in columns.positions]
        facts |= {"unused_columns": unused[:UNUSED_SHOWN], **table.facts}
        self._facts = facts | self._facts | {"files": self._facts.get("files", 0) + 1}
        self._notes += [message for _, message in table.notes]

    def _key(self, key: str) -> Key:
        dictionary = self._dictionaries[key]
        dictionary.close()
        ranks = dictionary.ranks.cast(pl.Int32).fill_null(-1).to_numpy()
        if blanks := [place for code, place in self._first_places[key].items() if ranks[code] < 0]:
            what = {"time": "week or date", "by": self._options.by}.get(key, key)
            raise InputError(
                "{}, row {:,} has no {}. Fill it in, or remove the row.".format(*min(blanks), what)
            )
        longest = dictionary.texts.str.len_chars().to_numpy().max()
        limits.enforce(longest, limits.ID_CHARACTERS, "characters in an id", self._name, "Check its columns.")
        return Key(dictionary.texts.to_list(), ranks)

    def _named_members(self, keys: dict[str, Key]) -> pl.DataFrame:
        codes = pl.concat(self._members).unique()
        named = codes.with_columns(
            pl.Series(key, keys[key].texts).gather(keys[key].ranks[codes[key].to_numpy()])
            for key in keys.keys() & codes.columns
        )
        groups = named["by"] if "by" in keys else pl.Series([""] * len(named))
        return named.with_columns(
            category=pl.col("category") if "category" in keys else pl.lit(DEFAULT_CATEGORY),
            group=groups,
            model=pl.Series(map(model_id, named["product"], groups)),
        ).sort("category", "model")

    def _attributes(self, described: pl.DataFrame) -> dict[str, pl.DataFrame]:
        """A product has one value of each, though some of its rows may leave it blank."""
        found = {}
        for position, name in enumerate(self._attribute_names):
            value = pl.col(str(position)).str.strip_chars(PADDING)
            values = described.select("category", "model", value).filter(value != "").unique().sort(pl.all())
            if len(clash := values.filter(pl.struct("category", "model").is_duplicated())):
                raise InputError(
                    f"{self._name} gives {quote(clash['model'][0])} more than one {quote(name)}: "
                    f"{listing(clash[str(position)].head(2).to_list())}. An attribute must describe the "
                    "product. Correct it, or give it in a --product-table."
                )
            found[name] = values.rename({str(position): "value"})
        return found

    def _weeks(self, times: Key) -> tuple[Key, np.ndarray]:
        """The key of the weeks in place of that of the cells, and each week's number."""
        places = {int(times.ranks[code]): place for code, place in self._first_places["time"].items()}
        role = "date" if "date" in self._facts["columns"] else "week"
        weeks = read_weeks(times.texts, role, lambda at: "{}, row {:,}".format(*places[at]))
        numbers = sorted({number for number in weeks.numbers if number is not None})
        if not numbers:
            raise InputError(f"{self._name} covers no whole week. Give at least half a year of sales.")
        positions = {number: at for at, number in enumerate(numbers)}
        ranks = np.array([-1 if number is None else positions[number] for number in weeks.numbers])[
            times.ranks
        ]
        if None in weeks.numbers:
            self._counts["partial_weeks"] = sum(
                int((ranks[each.codes["time"]] < 0).sum()) for each in self._pieces
            )
        self._facts["time"] = weeks.spelling
        return Key([weeks.label(number) for number in numbers], ranks.astype(np.int32)), np.array(numbers)


def _piece(batch: Batch) -> Piece:
    category = narrowed(batch.codes.get("category", np.zeros(len(batch.rows), np.uint8)))
    order = np.argsort(category, kind="stable")
    sizes = np.bincount(category)
    present = np.flatnonzero(sizes)
    controls = batch.controls
    if np.array_equal(controls, controls != 0):
        controls = controls.astype(np.uint8)
    return Piece(
        present,
        np.cumsum([0, *sizes[present]]),
        {key: narrowed(codes)[order] for key, codes in batch.codes.items() if key != "category"},
        batch.units[order],
        batch.price[order],
        controls[order],
    )
