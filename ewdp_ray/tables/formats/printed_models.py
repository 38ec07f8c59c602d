"""The summaries of regressions as R, Stata, SAS and statsmodels print them, one after another in a log."""

import re
from collections.abc import Iterable, Sequence

from ewdp_ray.common.wording import quote
from ewdp_ray.errors import InputError

PRINTED_MODELS = "printed regressions"
HEADER = ["product", "competitor", "elasticity", "std_error"]

_DEPENDENT = re.compile(
    r"^Response (?P<r>.+) :$|\(formula = (?P<formula>[^~]+?) ~"
    r"|Dep(?:\.|endent) Var(?:\.|iable):[\s,]*(?P<named>[^\s,](?:[^\s,]| (?![\s,]|R-squared))*)"
    r"|^\s*(?P<stata>[^\s|]*)\s*\|\s+Coef(?:\.|ficient)\s"
)
_LIST_ITEM = re.compile(r"\$`?([^`$]+)`?")
_COLUMNS = re.compile(r"(?i)(?<![^\s,])(?:estimate|coef\.?|coefficient)[\s,]+(?:std\.? ?err|error\b)")
_NUMBER = r"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|NA|NaN|nan|\.)"
# The name is as short as leaves only a row's statistics behind it, so that it may end in a number.
_TAIL = r"(?:[\s,]+(?:<\s?)?{number}){{{count}}}[\s*.]*"
_OMITTED = re.compile(r"\s*(?P<term>.+?)\s*\|\s+0\s+\((?:omitted|base|empty)\)\s*")
_RULE = re.compile(r"\s*(?:-{3,}|={3,})\s*")


def is_log(lines: Sequence[str]) -> bool:
    """Whether a file's first lines name a dependent variable, and head a table of its coefficients."""
    lines = [line.rstrip() for line in lines if len(line) < 1000]
    return any(map(_COLUMNS.search, lines)) and any(
        _DEPENDENT.search(line) or _LIST_ITEM.fullmatch(line) for line in lines
    )


def coefficients(lines: Iterable[str], name: str) -> list[tuple[int, list[str]]]:
    """The line number and the cells of `HEADER` for every coefficient."""
    rows: list[tuple[int, list[str]]] = []
    items: list[str] = []
    dependent, factor, item = "", "", ""
    pattern, started, has_equations = None, False, False
    for number, line in enumerate(map(str.rstrip, lines), 1):
        if found := _DEPENDENT.search(line[:1000]):
            dependent = found[found.lastgroup or 0]
            has_equations = not dependent
        elif found := _LIST_ITEM.fullmatch(line):
            item = found[1]
        if _COLUMNS.search(line[:1000]):
            pattern, started, factor = _row_pattern(line), False, ""
        elif pattern is None or re.fullmatch(r"-+\+-+", line):
            continue
        elif not line or _RULE.fullmatch(line) or line.startswith(("Signif", "Omnibus", "Residual standard")):
            pattern = None if started else pattern
        elif line.endswith("|"):
            # Stata heads each equation with its name on the left, and the levels of a factor with theirs.
            label = line.removesuffix("|").strip()
            is_equation = has_equations and not line.startswith(" ")
            dependent, factor = (label, "") if is_equation else (dependent, label)
        elif row := len(line) < 1000 and (pattern.fullmatch(line) or _OMITTED.fullmatch(line)):
            term = f"factor({factor}){row['term']}" if factor else row["term"]
            numbers = [row.groupdict().get(part, "") for part in ("estimate", "error")]
            rows.append((number, [dependent, term, *numbers]))
            items.append(item)
            started = True
        else:
            raise InputError(
                f"{name}, row {number:,}: {quote(line.strip())} is among a regression's coefficients, and "
                "cannot be read as one. Print the summary wider, or export the coefficients as CSV."
            )
    # R prints a list of models under their names, which serve if the formulas do not tell them apart.
    if len({cells[0] for _, cells in rows}) == 1 < len(set(items)):
        rows = [(number, [item, *cells[1:]]) for (number, cells), item in zip(rows, items, strict=True)]
    return rows


def _row_pattern(header: str) -> re.Pattern[str]:
    """A row has a term, SAS's degrees of freedom, an estimate, its error, and whatever else is headed."""
    tests = len(re.findall(r"(?<![|\w])[tz](?![|\w])|Pr ?\(?\s?>|P>", header))
    limits = 2 * bool(re.search(r"(?i)\[0\.\d|conf\. interval|confidence limits", header))
    freedom = r"(?:\s+[01B])" if re.search(r"\bDF\s+Estimate", header) else ""
    return re.compile(
        rf"\s*(?P<term>\S.*?)(?:\s*\|)?{freedom}[\s,]+(?P<estimate>{_NUMBER})[\s,]+(?P<error>{_NUMBER})"
        + _TAIL.format(number=_NUMBER, count=tests + limits)
    )
