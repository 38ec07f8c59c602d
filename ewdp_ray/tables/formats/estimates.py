"""Cells that carry more than their number, as "0.52*** (0.11)" does, and the footnotes that explain them."""

import re
from typing import NamedTuple

import polars as pl

from ewdp_ray.common.wording import PADDING
from ewdp_ray.errors import InputError
from ewdp_ray.tables.formats.numbers import NumberReader, Place, looks_numeric

_STARS = r"(?:\^?\{?[*\u2217\u204e\u2020\u2021+\u1d43\u1d47\u1d9c]{1,4}\}?|\s\.|n\.?s\.?)"
_DIGITS = r"[0-9.,]*[0-9](?:[eE][-+]?[0-9]+)?"
_ESTIMATE = (
    rf"^(?P<number>[-+\u2010-\u2015\u2212]?{_DIGITS}|\({_DIGITS}\))\s*?(?P<stars>{_STARS})?"
    r"\s*(?:(?P<brackets>[(\[][^()\[\]]*[0-9.][^()\[\]]*[)\]])(?:\s*[(\[][^()\[\]]*[)\]])?"
    rf"|(?P<margin>(?:\u00b1|\+/-)\s*{_DIGITS}))?\s*(?P<late>{_STARS})?$"
)
# Brackets that follow a number hold a number or two, and not a remark such as "(2019 prices)".
_REMARK = r"[A-DF-Za-df-z]{3}"
_ANNOTATED = r"[*(\[\u2217\u204e\u2020\u2021\u1d43\u1d47\u1d9c\u00b1s]|[0-9]\s*\+|\s\.\s*$"
_NO_ESTIMATE = ["(omitted)", "(dropped)", "(base)", "(empty)", "(.)", "0 (omitted)", "0 (.)"]
_ONE_ESTIMATE = re.compile(_ESTIMATE)

FOOTNOTE = (
    r"(?i)^\W*(?:notes?|sources?|legend|signif\. codes|significance(?: levels?| codes)?)\s*:"
    r"|\bin (?:parenthes[ei]s|brackets|second row)\b|^\s*[*+]+\s*:?\s*(?:p\s*<|signific)|^\s*\[\d+ rows x "
)


class Estimates(NamedTuple):
    """Cells taken apart. `stars` and `brackets` are None if no cell has any."""

    numbers: pl.Series
    stars: pl.Series | None = None
    brackets: pl.Series | None = None


def split_estimates(cells: pl.Series) -> Estimates:
    """Leave only its number in each cell. One that cannot be taken apart stays whole, to be refused."""
    if cells.dtype in (pl.Categorical, pl.Enum):
        cells = cells.cast(pl.String)
    if cells.dtype != pl.String or not cells.str.contains(_ANNOTATED).any():
        return Estimates(cells)
    texts = cells.str.strip_chars(PADDING)
    parts = texts.str.extract_groups(_ESTIMATE).struct.unnest()
    is_whole = parts["number"].is_null() | parts["brackets"].str.contains(_REMARK).fill_null(False)
    numbers = cells.zip_with(is_whole, parts["number"]).set(texts.is_in(_NO_ESTIMATE).fill_null(False), None)
    stars, brackets = parts["stars"].fill_null(parts["late"]), parts["brackets"].fill_null(parts["margin"])
    return Estimates(numbers, *(part if part.is_not_null().any() else None for part in (stars, brackets)))


def read_estimates(reader: NumberReader, cells: pl.Series, place: Place) -> Estimates:
    """Cells as numbers, with whatever else they carry. Plain numbers are tried first, as that is quick."""
    try:
        return Estimates(reader.read(cells, place))
    except InputError:
        parts = split_estimates(cells)
    return parts._replace(numbers=reader.read(parts.numbers, place))


def looks_estimate(text: str) -> bool:
    """Whether one cell is plainly a number, with or without stars and brackets."""
    if looks_numeric(text):
        return True
    found = _ONE_ESTIMATE.fullmatch(text.strip(PADDING)) if len(text) < 100 else None
    return found is not None and looks_numeric(found["number"]) and not re.search(_REMARK, text)


def is_footnote(text: str) -> bool:
    """Whether a line is one of those that packages print below a table of estimates."""
    return re.search(FOOTNOTE, text) is not None
