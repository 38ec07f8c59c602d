"""What statistics packages print, for four regressions on simulated sales.

Files named r_* were printed by R 4.2, and python_* by statsmodels and pandas. Those named typed_* imitate
Stata and R's table packages. Each must give the vectors of the coefficients that were printed.
"""

from pathlib import Path

import pytest

from tests.tables.support import assert_refused, read, vectors

FOLDER = Path(__file__).parents[1] / "data" / "tables" / "printed"
FILES = sorted(path.name for path in FOLDER.iterdir() if "truth" not in path.name)
# These give standard errors, or t statistics or p-values that agree with them.
WITH_ERRORS = ("summary", "coeftest", "tidy", "concat", "two_levels", "rows", "reg", "esttab", "statsby")


@pytest.mark.parametrize("name", FILES)
def test_printed_output_gives_the_vectors_of_its_coefficients(name):
    truth = read(FOLDER / ("python_truth.csv" if name.startswith("python") else "truth.csv"))
    options = {"transpose": "transposed" in name}
    if "tidy" in name:
        options["columns"] = {"competitor": "term", "elasticity": "estimate"}
    catalogue = read(FOLDER / name, **options)
    assert catalogue.listed("all").drop("eta").equals(truth.listed("all").drop("eta"))
    assert catalogue.listed("all")["eta"].to_list() == pytest.approx(
        truth.listed("all")["eta"].to_list(), abs=2e-3
    )
    assert catalogue.summary["competitors"].to_list() == [3]
    assert catalogue.excluded.is_empty()
    if any(part in name for part in WITH_ERRORS):
        assert catalogue.understood["indistinct"]["indistinct"] == (4 if name.startswith("python") else 5)
    if options["transpose"]:
        assert_refused(FOLDER / name, "Give --transpose")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            "     A  ...    Z\nA -2.0  ...  0.5\nB  1.0  ...  0.1\n\n[2 rows x 26 columns]\n",
            "left out",
        ),
        ("symmetric E[2,2]\n      A     B\nA  -2.1\nB   1.5  -4.2\n", "nohalf"),
        ("\\begin{tabular}{lcc}\n & A & B \\\\\nA & -2.0 & 1.0 \\\\\n\\end{tabular}\n", "LaTeX"),
    ],
)
def test_output_that_lacks_part_of_the_table_is_refused(file, text, words):
    assert_refused(file(text), words)


def test_a_coefficient_that_cannot_be_read_is_not_skipped(file):
    text = (
        (FOLDER / "r_summary_list.txt").read_text(encoding="utf-8").replace("lnp_Tonic  ", "lnp_Tonic\n", 1)
    )
    assert_refused(file(text), "'lnp_Tonic'", "cannot be read")


def test_names_with_spaces_survive_printing(file):
    text = "          Own brand  Diet Cola   Tea\nOwn brand      -2.0        1.0   0.5\n"
    text += "Diet Cola       1.0       -4.0    NA\nTea            0.25        1.5  -0.5\n"
    assert vectors(read(file(text))) == {"Own brand": [0.5, 0.25], "Diet Cola": [0.25], "Tea": [3, 0.5]}
