"""A sales file's numbers, with their currencies and thousands marks, and its controls."""

import re
from collections.abc import Iterable

import numpy as np
import polars as pl

from ewdp_ray.common.wording import PADDING, quote
from ewdp_ray.errors import InputError
from ewdp_ray.model.arrays import Floats
from ewdp_ray.tables.formats.numbers import MISSING, NumberReader, Place

# Three capitals are a currency's code. A lone k or M is not taken for one, since it changes the size.
_CURRENCY = r"(?:[A-Z]{0,2}\p{Sc}|[A-Z]{3}|(?i:eur|usd|gbp|kr|zł|zl|kč|ft|fr|rs|rm|rp|lei|руб|р|円|元))\.?"  # noqa: RUF001
_SPACE = "[ \u00a0\u202f]*"
_GAP = "[ '\u00a0\u2009\u2019\u202f]"
_DECIMAL = {
    mark: rf"[0-9]\{mark}(?:[0-9]{{1,2}}|[0-9]{{4,}})(?:[^0-9.,]|$)|^-?(?:0|[0-9]{{4,}})\{mark}[0-9]"
    for mark in ".,"
}
_OFF = re.compile(
    r"(?:no|non|not|none|without|off|kein|keine|sans|sin)\b.*|non?promo.*|n|f|false|(?:regular|base|normal|"
    r"standard|full|everyday)(?: price)?"
)
_LARGEST = 1e15
_WORD = r"\p{L}[\p{L}./]{0,9}"
_SCALES = re.compile(r"(?i)k|m|mn|mm|mio|b|bn|tsd|thousands?|millions?|e")
_MULTIBUY = r"(?i)^(\d{1,2}) ?(?:for |/ ?\p{Sc}|@) ?(.+)$"


class Amounts:
    """Reads one file's columns. `sample` is a few rows of them, which settle what "1,234" means."""

    def __init__(self, sample: Iterable[pl.Series], *, is_workbook: bool) -> None:
        self._numbers = NumberReader()
        columns = [bare(cells).drop_nulls() for cells in sample if cells.dtype == pl.String]
        self._words = {cells.name: word for cells in columns if (word := _common_word(cells))}
        texts = [self._without_word(cells) for cells in columns]
        decimals = {
            mark
            for mark, pattern in _DECIMAL.items()
            if any(each.str.contains(pattern).any() for each in texts)
        }
        self._thousands = {}
        for cells in texts:
            # With no decimals anywhere, a column in which every cell has three digits after a point has them.
            all_pointed = len(cells) and cells.str.contains(".", literal=True).all()
            kept = decimals | ({"."} if is_workbook or (all_pointed and not decimals) else set())
            self._thousands[cells.name] = [re.escape(mark) for mark in ".," if mark not in kept]

    def read(self, cells: pl.Series, place: Place) -> Floats:
        """NaN where a cell is blank. "3 for $2" is the price of one."""
        given, counts = cells, None
        if cells.dtype == pl.String:
            marks = self._thousands.get(cells.name, [])
            if r"\." in marks or cells.cast(pl.Float64, strict=False).null_count() > cells.null_count():
                # A sheet's price is often its revenue over its units, which may be none.
                cells = cells.str.strip_chars(PADDING).replace("#DIV/0!", None)
                counts = cells.str.extract(_MULTIBUY).cast(pl.Float64).fill_null(1).clip(1).to_numpy()
                cells = _ungrouped(self._without_word(bare(cells.str.replace(_MULTIBUY, "${2}"))), marks)
        amounts = self._numbers.read(cells, place).to_numpy()
        amounts = amounts if counts is None else amounts / counts
        if (huge := np.flatnonzero(np.abs(amounts) >= _LARGEST)).size:
            at = int(huge[0])
            raise InputError(f"{place(at)}: {quote(given[at])} is too large to be meant. Correct it.")
        return amounts

    def _without_word(self, cells: pl.Series) -> pl.Series:
        word = self._words.get(cells.name)
        return cells.str.strip_prefix(word).str.strip_suffix(word).str.strip_chars(PADDING) if word else cells


def _common_word(cells: pl.Series) -> str | None:
    """A word before or after every number, such as "dollars" or "ea", names their unit."""
    cells = cells.filter(~cells.str.to_lowercase().is_in(MISSING)).head(1000)
    for pattern in (rf"^({_WORD}){_SPACE}-?[0-9][0-9.,]*$", rf"^-?[0-9][0-9.,]*{_SPACE}({_WORD})$"):
        words = cells.str.extract(pattern).unique()
        if (
            len(words) == 1
            and words[0]
            and not _SCALES.fullmatch(words[0])
            and cells.str.contains(r"\d[.,]\d|\d ").any()
        ):
            return words[0]
    return None


def bare(cells: pl.Series) -> pl.Series:
    """Without a currency before or after the number. Accountants write zero as "$ -"."""
    before, after = (
        rf"^([-+(]?){_SPACE}{_CURRENCY}{_SPACE}([-+(0-9.,])",
        rf"([0-9]){_SPACE}{_CURRENCY}([-)]?)$",
    )
    return cells.str.strip_chars(PADDING).str.replace(before, "${1}${2}").str.replace(after, "${1}${2}")


def numbers_or_nulls(cells: pl.Series) -> pl.Series:
    """A sample's column as numbers, or nulls if it holds anything else."""
    try:
        numbers = (
            Amounts([cells], is_workbook=False).read(cells, str) if not cells.dtype.is_temporal() else None
        )
    except InputError:
        numbers = None
    return pl.Series(
        cells.name, [None] * len(cells) if numbers is None else numbers, pl.Float64, nan_to_null=True
    )


def _ungrouped(cells: pl.Series, marks: list[str]) -> pl.Series:
    for mark in (*marks, _GAP):
        grouped = cells.str.contains(rf"^[-(]?[1-9][0-9]{{0,2}}(?:{mark}[0-9]{{2,3}})*{mark}[0-9]{{3}}[-)]?$")
        if grouped.any():
            cells = cells.str.replace_all(mark, "").zip_with(grouped, cells)
    return cells


class ControlWords:
    """A word, such as yes or a promotion's code, is 1 unless it means no.

    Where no cell of the sample says no, the commonest word does, since most weeks have no promotion.
    """

    def __init__(self, sample: pl.Series) -> None:
        self.commonest: str | None = None
        cells = sample.cast(pl.String).str.strip_chars(PADDING).str.to_lowercase()
        words = cells.unique().drop_nulls().to_list()
        if (
            len(words) > 1
            and not cells.has_nulls()
            and all(self._value(word) == "1" != word for word in words)
        ):
            self.commonest = cells.mode().sort()[0]

    def as_numbers(self, cells: pl.Series) -> tuple[pl.Series, pl.Series]:
        """The cells with words and percentages as numbers, and which of them were words that count as 1."""
        cells = cells.cast(pl.String)
        values = {text: self._value(text.strip(PADDING).lower()) for text in cells.unique().drop_nulls()}
        words = [text for text, value in values.items() if value == "1" and not re.match(r"\W*\d", text)]
        return cells.replace(values), cells.is_in(words).fill_null(False)

    def _value(self, word: str) -> str:
        if found := re.fullmatch(r"(-?\d+)(?:[.,](\d+))? ?%|(-?)[.,](\d+) ?%", word):
            decimals = found[2] or found[4] or ""
            return f"{found[1] or found[3]}{decimals}e-{2 + len(decimals)}"
        if re.fullmatch(r"[-+]?\d*[.,]?\d+(?:e[-+]?\d+)?", word):
            return word
        is_off = word in MISSING or word == self.commonest or _OFF.fullmatch(word.replace("_", " "))
        return "0" if is_off else "1"
