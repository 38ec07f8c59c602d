"""Any regressions, however they are marked, annotated, laid out and saved, give their own vectors."""

from typing import NamedTuple

import numpy as np
import pytest

from tests.tables.support import read, vectors
from tests.tables.test_properties import as_frame, as_text, as_workbook

IDS = [
    "Fizz",
    "Own brand",
    "Promo Pack",
    "Store Brand Cola",
    "007",
    "Crème",
    "Tea 80s",
    "Golf SE",
    "Constant",
    "N",
]
MARKS = [("{}", "{}"), ("{}", "log_price_{}"), ("lnq_{}", "lnp_{}"), ("Sales of {}", "Price of {}")]
MARKS += [("log(units_{})", "log(price_{})"), ("{} demand", "{} price")]
CERTAIN = ["(Intercept)", "_cons", "log_income", "factor(week)2", "C(store)[T.5]", "Expenditure", "R-squared"]
DOUBTFUL = ["promo", "store_5", "hol_easter", "trend"]


class Regressions(NamedTuple):
    """A row of `values` and `errors` for each product, and a column for each term."""

    products: list[str]
    terms: list[str]
    values: np.ndarray
    errors: np.ndarray


def invent(rng):
    """The regressions, the terms that need a flag, the right vectors, and the count of indistinct entries."""
    size = rng.integers(4, 8)
    ids = rng.choice(IDS, size, replace=False).tolist()
    product, term = MARKS[rng.integers(len(MARKS))]
    controls = rng.choice(CERTAIN + DOUBTFUL, rng.integers(4), replace=False).tolist()
    values = rng.normal(0.3, 0.4, (size, size + len(controls))).round(4)
    errors = rng.uniform(0.05, 0.3, values.shape).round(4)
    values[range(size), range(size)] = -rng.uniform(1, 3, size).round(4)
    crosses = values[:, :size]
    right = {
        name: sorted(row[row > 0] / -row[at], reverse=True)
        for at, (name, row) in enumerate(zip(ids, crosses, strict=True))
    }
    indistinct = np.count_nonzero((crosses > 0) & (crosses < 1.959964 * errors[:, :size]))
    order = rng.permutation(values.shape[1])
    terms = np.array([*map(term.format, ids), *controls])[order].tolist()
    regressions = Regressions(list(map(product.format, ids)), terms, values[:, order], errors[:, order])
    flagged = [name for name in controls if name in DOUBTFUL and term == "{}"]
    return regressions, flagged, {name: eta for name, eta in right.items() if eta}, indistinct


def laid_out(regressions, layout, errors_go):
    products, terms, values, errors = regressions
    if layout == "long":
        keys, headings = ["product", "competitor"], ["elasticity"]
        labels = [[product, term] for product in products for term in terms]
        values, errors = values.reshape(-1, 1), errors.reshape(-1, 1)
    else:
        if layout == "transposed":
            products, terms, values, errors = terms, products, values.T, errors.T
        keys, headings, labels = ["item"], terms, [[name] for name in products]
    rows = []
    for label, line, below in zip(labels, values.tolist(), errors.tolist(), strict=True):
        starred = [f"{x}{'**' * (abs(x) > 1.959964 * e)}" for x, e in zip(line, below, strict=True)]
        if errors_go == "in cells":
            rows.append([*label, *(f"{x} ({e})" for x, e in zip(starred, below, strict=True))])
        elif errors_go == "below":
            rows += [[*label, *starred], [*[""] * len(label), *(f"({e})" for e in below)]]
        else:
            rows.append([*label, *line, *below])
    return [*keys, *headings, *(f"{name}_se" for name in headings if errors_go == "beside")], rows


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("errors_go", ["in cells", "below", "beside"])
@pytest.mark.parametrize("layout", ["long", "matrix", "transposed"])
def test_every_form_of_regression_output_gives_the_same_bits(layout, errors_go, seed, tmp_path):
    rng = np.random.default_rng([seed, len(layout), len(errors_go)])
    regressions, flagged, right, indistinct = invent(rng)
    header, rows = laid_out(regressions, layout, errors_go)
    source = [as_text, as_text, as_workbook, as_frame][seed % 4](header, rows, rng, tmp_path / "table")

    catalogue = read(source, transpose=layout == "transposed", ignore=flagged)

    assert vectors(catalogue) == right
    assert catalogue.summary["competitors"].to_list() == [len(regressions.products) - 1]
    assert len(catalogue.excluded) == len(regressions.products) - len(right)
    assert catalogue.understood["indistinct"]["indistinct"] == indistinct
