"""The schema against the docs and the warnings. To renew docs/columns.md: python -m tests.test_schema"""

import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from ewdp_ray.common.warning_kinds import CAUTIONS
from ewdp_ray.schema import MODEL_TABLES, TABLES
from ewdp_ray.store.frames import frame_of, schema_of
from tests.engine.support import analyse, small_table

DOCS = Path(__file__).parents[1] / "docs"
OPENING = """# Tables and columns

Each table is a Parquet file in the run's folder, which `ewdp_ray.load(DIR).table(NAME)` reads.
Those marked * are in the workbook too.

Each starts with `category`. `product` is an id, and `competitor` the one whose price changes. In the
tables of checks and pictures, `cluster` 0 is the whole category. A column with ± comes with `_low` and
`_high`, which bound its 95% interval. A blank means that a figure does not apply.
"""
SAID_ABOVE = (
    "Its id",
    "The product whose sales respond, and the one whose price changes",
    "The cluster's number. 0 is the whole category",
)


def named(column):
    return ", ".join(f"`{name.rstrip('*')}`{'±' * name.endswith('*')}" for name in column.names.split())


def page():
    """A column that means what it does in an earlier table is only named."""
    lines, explained = [OPENING], set()
    for name, table in (TABLES | MODEL_TABLES).items():
        if name == next(iter(MODEL_TABLES)):
            lines += [
                "# The stored demand model\n\n`run.demand(CATEGORY)` gives these, without `category`.\n"
            ]
        known = [
            each
            for each in table.columns
            if each.meaning in SAID_ABOVE or (named(each), each.meaning) in explained
        ]
        also = f" As above: {', '.join(map(named, known))}." if known else ""
        lines += [f"## `{name}`\n\nA row for each {table.row}.{'*' * table.sheet}{also}\n"]
        lines += [f"- {named(each)}: {each.meaning}" for each in table.columns if each not in known] + [""]
        explained |= {(named(each), each.meaning) for each in table.columns}
    return "\n".join(lines)


def test_the_page_of_columns_is_current():
    assert (DOCS / "columns.md").read_text(encoding="utf-8") == page()


def test_every_caution_has_a_row_in_a_table_of_warnings():
    text = "".join(path.read_text(encoding="utf-8") for path in DOCS.glob("*.md"))
    tables = re.findall(r"^\| (?:Kind|Warning) \|.*\n((?:\|.*\n)+)", text, re.MULTILINE)
    explained = re.findall(r"^\| `(\w+)` \| [^|]{10,}\| [^|]{5,}\|", "".join(tables), re.MULTILINE)
    assert set(CAUTIONS) - set(explained) == set()


def test_no_two_modules_or_classes_share_a_name():
    files = [path for path in (DOCS.parent / "ewdp_ray").rglob("*.py") if not path.stem.startswith("__")]
    classes = [
        name for path in files for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.MULTILINE)
    ]
    counts = Counter([path.stem for path in files] + classes)
    assert [name for name, count in counts.items() if count > 1] == []


def test_a_run_fills_every_column_that_is_defined(tmp_path):
    table = small_table(1)
    analyse(table.head(-10), tmp_path / "before")
    run = analyse(table, tmp_path / "run", backtest=True, attributes="brand", previous=tmp_path / "before")
    for name in run.tables:
        assert run.table(name).schema == schema_of(name)
    for name in ("categories", "clusters", "products", "reading", "backtest", "decay"):
        assert {column.name for column in run.table(name) if column.is_null().all()} <= {
            "cause",
            "missing_share",
            *("tables", "tables_converged", "ac_error_share", "oc_error_share", "ac_all", "next_entry"),
        }


def test_a_column_that_is_not_defined_cannot_be_stored():
    with pytest.raises(KeyError, match="surprise"):
        frame_of("products", "Dairy", {"surprise": np.ones(1)})


if __name__ == "__main__":
    (DOCS / "columns.md").write_text(page(), encoding="utf-8")
