"""Finds the rows and columns that go with an estimate: its standard error, its p-value and the like."""

import re
from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import polars as pl

from ewdp_ray.common.wording import fold
from ewdp_ray.tables.elasticities.regression.standard_errors import Measure, loosely, measure_of
from ewdp_ray.tables.elasticities.regression.vocabulary import words

BRACKETED = r"^\s*[(\[][^A-DF-Za-df-z]*[)\]][\s*]*$"

_ABOUT_THE_VALUE = {"cross", "elasticity", "elast", "estimate", "est", "coef", "of"}
_BREAK = re.compile(r"[ _.:()\[\]/-]+|(?<=[a-z])(?=SE$)")


class Companion(NamedTuple):
    """A line of a matrix that holds a `measure` of the estimates in line number `of`."""

    of: int
    measure: Measure


def measure_columns(header: Sequence[str], spare: Collection[int], value: str) -> dict[Measure, int]:
    """The columns of a long table that measure how uncertain its column `value` is. "own_se" is not one."""
    about = set(words(value)) | (set() if fold(value) == "eta" else _ABOUT_THE_VALUE)
    found: dict[Measure, int] = {}
    for at in spare:
        rest = " ".join(word for word in words(header[at]) if word not in about)
        measure = measure_of(header[at]) or measure_of(rest)
        if measure not in (None, Measure.ESTIMATE):
            found.setdefault(measure, at)
    return found


def _named_parts(label: str) -> Iterator[tuple[str, Measure]]:
    """Each way to read a label as a name and a measure, as "Tonic_se" and "Std. Error: Tonic" can be read."""
    text = label.strip("_ ")
    for gap in _BREAK.finditer(text):
        before, after = text[: gap.start()], text[gap.end() :]
        for name, rest in ((before, after), (after, before)):
            if name and len(rest) < 25 and (measure := measure_of(rest)):
                yield name, measure


def by_name(labels: Sequence[str], products: Collection[str]) -> tuple[dict[int, Companion], dict[int, str]]:
    """The companions among a matrix's headings, and the bare names of those marked as the estimates.

    A car may be called "Golf SE". So a companion is never one of `products`, and most estimates have one.
    """
    parts_of = {label: list(_named_parts(label)) for label in set(labels) if label not in products}
    parts = {at: parts_of[label] for at, label in enumerate(labels) if label in parts_of}
    if not any(parts.values()):
        return {}, {}
    bare = {at: name for at, found in parts.items() for name, kind in found if kind == Measure.ESTIMATE}
    place = {fold(label): at for at, label in enumerate(labels) if label}
    place |= {fold(name): at for at, name in bare.items()}
    # In "lnp_Tonic, se_Tonic" the estimate has an affix that its companion lacks.
    tails = {fold(_BREAK.split(label, 1)[-1]): at for at, label in reversed(list(enumerate(labels))) if label}
    companions: dict[int, Companion] = {}
    for at, found in parts.items():
        for name, measure in found:
            of = place.get(fold(name), tails.get(fold(name), at) if measure == Measure.SE else at)
            if measure != Measure.ESTIMATE and of != at:
                companions.setdefault(at, Companion(of, measure))
    served = {companion.of for companion in companions.values()}
    others = {label for at, label in enumerate(labels) if label and at not in companions}
    if len(served) < 2 or 2 * len(served) <= len(others):
        return {}, {}
    return companions, {at: name for at, name in bare.items() if at in served}


def by_place(labels: Sequence[str], products: Collection[str]) -> dict[int, Companion]:
    """The companions that follow their estimates, under a label such as "s.e." or under none."""
    companions, last = {}, None
    for at, label in enumerate(labels):
        # R and pandas number headings that repeat.
        plain = re.sub(r"(?:\.+|_)\d+$|^Unnamed: \d+$|^\.\.\.\d+$", "", label)
        measure = None if label in products else measure_of(plain) if plain else Measure.BRACKETS
        if measure in (None, Measure.ESTIMATE):
            last = at
        elif last is not None:
            companions[at] = Companion(last, measure)
    served = {companion.of for companion in companions.values()}
    return companions if len(served) >= 2 and 2 * len(served) > len(labels) - len(companions) else {}


def companion_rows(
    labels: list[str],
    cells: pl.DataFrame,
    remarks: list[list[str]],
    headings: Collection[str],
    *,
    stated: bool,
) -> dict[int, Companion]:
    """The companions among a matrix's rows, none of which is empty.

    `cells` are its entries and `remarks` its other columns of text. `stated` says that a footnote has
    announced such rows.
    """
    for column in remarks:
        measures = [measure_of(text) for text in column]
        if Measure.ESTIMATE in measures and len(set(measures) - {None}) > 1:
            return _by_remark(labels, measures)
    if named := by_name(labels, headings)[0]:
        # In a stack each label comes once for every matrix, and a companion is nearest to its own.
        rows_of: dict[str, list[int]] = {}
        for row, label in enumerate(labels):
            rows_of.setdefault(label, []).append(row)
        return {
            row: Companion(rows[max(0, bisect_left(rows, row) - 1)], measure)
            for row, (of, measure) in named.items()
            for rows in [rows_of[labels[of]]]
        }

    def continues(row: int) -> bool:
        return all(column[row] in ("", column[row - 1]) for column in (labels, *remarks))

    # A label that is merged over two rows comes twice.
    own = ["" if row and continues(row) else label or "?" for row, label in enumerate(labels)]
    unlabelled = [row for row, label in enumerate(own) if not label]
    companions = by_place(own, headings)
    if not unlabelled:
        return companions
    texts = pl.concat([column.cast(pl.String).gather(unlabelled) for column in cells], rechunk=True)
    numbers = loosely(texts)
    # Estimates for a second store or year would have both signs: own elasticities', and cross ones'.
    if companions and (stated or not ((numbers < 0).any() and (numbers > 0).any())):
        return companions
    shape = (cells.width, len(unlabelled))
    inside = texts.str.contains(BRACKETED).fill_null(False).to_numpy().reshape(shape)
    bracketed = inside.any(axis=0) & (inside | numbers.is_null().to_numpy().reshape(shape)).all(axis=0)
    found = {row: each for row, each in companions.items() if own[row]}
    for row in (row for row, is_so in zip(unlabelled, bracketed, strict=True) if is_so):
        found[row] = Companion(found[row - 1].of if row - 1 in found else row - 1, Measure.BRACKETS)
    return found


def _by_remark(labels: list[str], measures: list[Measure | None]) -> dict[int, Companion]:
    """A column says what each row holds, as SAS's _TYPE_ does. The rows of estimates may all come first."""
    companions, last = {}, {}
    for row, (label, measure) in enumerate(zip(labels, measures, strict=True)):
        if measure in (None, Measure.ESTIMATE):
            last[label] = last[""] = row
        elif label in last:
            companions[row] = Companion(last[label], measure)
    return companions
