"""A batch of a sales file's cells, as numbers and codes."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ewdp_ray.common.wording import PADDING, quote
from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats.column_names import as_text
from ewdp_ray.tables.formats.dictionary import Dictionary
from ewdp_ray.tables.formats.numbers import MISSING, NumberReader, looks_numeric
from ewdp_ray.tables.formats.raw_table import RawTable, cell
from ewdp_ray.tables.sales.sales_columns import SalesColumns

KEYS = ("category", "by", "store", "product", "time")

_TIME_OF_DAY = r"(?i)[t :,]+\d{1,2}:\d\d.*$"
_CURRENCY = r"\p{Sc}"
_OFF = ("no", "n", "false", "f", "off", "regular", *MISSING)
_LARGEST = 1e15


class Batch(NamedTuple):
    """Codes by key, and amounts. Units are NaN in a row that is set aside, and so is an unknown price."""

    codes: dict[str, NDArray]
    rows: NDArray
    units: NDArray[np.float32]
    price: NDArray[np.float32]
    controls: NDArray[np.float32]
    counts: Counter[str]


class CellReader:
    """Reads the batches of one file."""

    def __init__(self, table: RawTable, columns: SalesColumns, dictionaries: dict[str, Dictionary]) -> None:
        self._table, self._columns, self._dictionaries = table, columns, dictionaries
        self._numbers = NumberReader()

    def read(self, batch: pl.DataFrame) -> Batch:
        roles = self._columns.roles
        texts = {key: self._text(batch, roles[key]) for key in KEYS if key in roles}
        texts["time"] = self._time(batch)
        if roles.get("by") == roles.get("store"):
            texts.pop("store", None)
        codes = {key: self._dictionaries[key].encode(cells).to_numpy() for key, cells in texts.items()}
        counts: Counter[str] = Counter()
        units, price = self._units_and_price(batch, counts)
        controls = np.empty((len(batch), len(self._columns.controls)), np.float32)
        for at, position in enumerate(self._columns.controls.values()):
            controls[:, at] = self._control(batch, position, counts)
        return Batch(codes, batch["row"].to_numpy(), units, price, controls, counts)

    def with_figures(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Without the rows that have no units, money or week, as below a spreadsheet's data."""
        roles = self._columns.roles
        cells = [cell(roles[role]) for role in ("units", "price", "revenue", "week", "date") if role in roles]
        if not any(batch[name].has_nulls() or batch[name].dtype == pl.String for name in cells):
            return batch
        texts = [name for name in cells if batch[name].dtype == pl.String]
        filled = [
            pl.col(name).str.len_bytes() > 0 if name in texts else pl.col(name).is_not_null()
            for name in cells
        ]
        return batch.filter(pl.any_horizontal(filled))

    def attributes(self, batch: pl.DataFrame) -> list[pl.Series]:
        """Named by their positions, as a user's names could clash with ours."""
        return [self._text(batch, at).alias(str(n)) for n, at in enumerate(self._columns.attributes.values())]

    def _text(self, batch: pl.DataFrame, position: int) -> pl.Series:
        return as_text(batch[cell(position)], self._table, position)

    def _time(self, batch: pl.DataFrame) -> pl.Series:
        roles = self._columns.roles
        position = roles.get("date", roles.get("week", 0))
        if (cells := batch[cell(position)]).dtype in (pl.Date, pl.Datetime):
            return cells.dt.date().cast(pl.String)
        texts = self._text(batch, position)
        if texts.str.contains(":", literal=True).any():
            texts = texts.str.replace(_TIME_OF_DAY, "")
        if "year" in roles:
            years = self._text(batch, roles["year"]).str.strip_chars(PADDING).fill_null("")
            weeks = texts.str.extract(r"(?i)^\s*(?:week|wk|w)?\s*(5[0-3]|[0-4]?\d)(?:\.0)?\s*$")
            joins = weeks.is_not_null() & years.str.contains(r"^\d{4}(\.0)?$")
            texts = (years.str.head(4) + "-W" + weeks).zip_with(joins, texts)
        return texts

    def _units_and_price(self, batch: pl.DataFrame, counts: Counter[str]) -> tuple[NDArray, NDArray]:
        roles = self._columns.roles
        units = self._amount(batch, roles["units"])
        money = self._amount(batch, roles.get("price", roles.get("revenue", 0)))
        returned = (units < 0) | (money < 0)
        unknown = np.isnan(units) & ~returned
        unpriced = (units > 0) & ~(money > 0) & ~returned
        counts.update(
            returns=int(returned.sum()),
            blank_units=int(unknown.sum()),
            zero_prices=int(unpriced.sum()),
            zero_units=int(((units == 0) & ~returned).sum()),
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            price = money if "price" in roles else money / units
        aside = returned | unpriced
        price = np.where(~returned & (price > 1 / _LARGEST) & (price < _LARGEST), price, np.nan)
        return np.where(aside, np.nan, units).astype(np.float32), price.astype(np.float32)

    def _amount(self, batch: pl.DataFrame, position: int) -> NDArray[np.float64]:
        cells, place = batch[cell(position)], self._place(batch, position)
        if cells.dtype == pl.String and cells.str.contains(_CURRENCY).any():
            cells = cells.str.replace(_CURRENCY, "")
        amounts = self._numbers.read(cells, place).to_numpy()
        if (huge := np.flatnonzero(np.abs(amounts) >= _LARGEST)).size:
            at = int(huge[0])
            raise InputError(f"{place(at)}: {quote(cells[at])} is too large to be meant. Correct it.")
        return amounts

    def _control(self, batch: pl.DataFrame, position: int, counts: Counter[str]) -> NDArray[np.float64]:
        """A word, such as yes or a promotion's code, is 1 unless it means no."""
        cells = batch[cell(position)]
        if cells.dtype == pl.Boolean:
            cells = cells.cast(pl.UInt8)
        elif cells.dtype in (pl.String, pl.Categorical, pl.Enum):
            cells = cells.cast(pl.String)
            words = [text for text in cells.unique().drop_nulls() if not looks_numeric(text)]
            off = {text for text in words if text.strip(PADDING).lower() in _OFF}
            cells = cells.replace({text: "0" if text in off else "1" for text in words})
            counts["control_words"] += int(
                batch[cell(position)].cast(pl.String).is_in(set(words) - off).sum()
            )
        amounts = self._amount(batch.with_columns(cells), position)
        counts["blank_controls"] += int(np.isnan(amounts).sum())
        return np.nan_to_num(amounts)

    def _place(self, batch: pl.DataFrame, position: int) -> Callable[[int], str]:
        name = quote(self._table.header[position])
        return lambda at: f"{self._table.name}, row {batch['row'][at]:,}, column {name}"
