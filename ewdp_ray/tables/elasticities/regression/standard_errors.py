"""Whether an estimate can be told from zero, by whatever measure the table gives beside it."""

import re
from collections.abc import Mapping
from enum import Enum
from functools import lru_cache

import polars as pl

from ewdp_ray.common.wording import fold


class Measure(Enum):
    """What a column, a row or a part of a cell holds."""

    ESTIMATE = "estimate"
    P = "p-values"
    SE = "standard errors"
    T = "t statistics"
    LOW = "confidence intervals"
    HIGH = "upper limits"
    STARS = "stars"
    BRACKETS = "brackets"


_NAMES = {
    Measure.ESTIMATE: r"b|beta|coefs?|coeff|coefficients?|est|estimates?|params?|parms|value|mean|e"
    r"|elast?|(?:cross)?elasticity|elasticities",
    Measure.P: r"p|pv|pvals?|pvalues?|p[tz]|pr[tz]|prob[tz]?|prchisq|probchisq",
    Measure.SE: r"(?:robust|rob|cluster|clustered|boot|bootstrap|hc\d)?"
    r"(?:b?se|ses|sd|stde|stderrs?|stderrors?|sterr|standarderrors?|stddev|std)",
    Measure.T: r"[tz]|[tz](?:stats?|statistics?|vals?|values?|ratios?|score)|statistic",
    Measure.LOW: r"(?:conf|ci|ci95|95ci)?(?:low|lower|lo|lwr|lb|ll)(?:cl|ci|95|bound|limit)?|min95|l95b?|lcl"
    r"|0025|25",
    Measure.HIGH: r"(?:conf|ci|ci95|95ci)?(?:high|upper|hi|upr|ub|ul)(?:cl|ci|95|bound|limit)?|max95"
    r"|u95b?|ucl|0975|975",
    Measure.STARS: r"stars?|sig|signif|significance",
}
_PATTERNS = {measure: re.compile(names) for measure, names in _NAMES.items()}
_NUMBER = r"[-+]?(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
_LIMIT = r"[-+]?[0-9]*\.?[0-9]+(?:[eE][-+]?[0-9]+)?"
_LEVEL, _CRITICAL = 0.05, 1.959964

NO_STAR = "as they have no significance star"


@lru_cache(maxsize=1 << 16)
def measure_of(name: str) -> Measure | None:
    """The measure that a heading or a label names, as "Std. Error" and "Pr(>|t|)" do."""
    folded = fold(name)
    if folded.isdecimal() and not re.search(r"[%\[\]]", name):
        return None
    return next((measure for measure, names in _PATTERNS.items() if names.fullmatch(folded)), None)


def measure_in_brackets(note: str) -> Measure | None:
    """What a footnote such as "t statistics in parentheses" says that brackets hold."""
    said = re.search(
        r"(?i)\b(?:(?P<SE>standard errors?|std\.? ?err|s\.e\.)|(?P<T>[tz][- ](?:stat|value|ratio))"
        r"|(?P<P>p[- ]?val)).{0,80}\bin (?:parenthes|bracket|second row)",
        note,
    )
    return Measure[said.lastgroup] if said and said.lastgroup else None


def loosely(cells: pl.Series) -> pl.Series:
    """The number in each cell, as in "<.0001" or "(0.12)", or a null. None is refused."""
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64).fill_nan(None)
    if cells.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return pl.repeat(None, len(cells), dtype=pl.Float64, eager=True)
    texts = cells.cast(pl.String)
    numbers = texts.cast(pl.Float64, strict=False)
    if numbers.null_count() > texts.null_count():
        found = texts.str.replace("[\u2013\u2212]", "-").str.extract(f"({_NUMBER})")
        numbers = found.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    return numbers.fill_nan(None)


class Judge:
    """Judges one table's estimates, by the best measure that its first rows give. `basis` then says which.

    `in_brackets` is what a footnote says that brackets hold. `errors` are those of the last values judged.
    """

    def __init__(self, in_brackets: Measure | None = None) -> None:
        self.in_brackets = in_brackets
        self.basis: str | None = None
        self._measure: Measure | None = None
        self.errors: pl.Series | None = None

    def indistinct(self, values: pl.Series, given: Mapping[Measure, pl.Series]) -> pl.Series | None:
        """Whether each value cannot be told from zero: null if nothing says, and None if all would be."""
        given, assumed = dict(given), None
        if (brackets := given.pop(Measure.BRACKETS, None)) is not None:
            found = self._of_brackets(values, brackets)
            assumed = Measure.SE if Measure.SE in found and not self.in_brackets else None
            # Stars are surer than a guess at what the brackets hold.
            if not (assumed and Measure.STARS in given):
                given = found | given
        self.errors = standard_errors(values, given)
        for measure in [self._measure] if self._measure else Measure:
            verdict = _verdict(measure, values, given) if measure in given else None
            if verdict is not None and verdict.is_not_null().any():
                self._measure = measure
                self.basis = self.basis or _basis(measure, assumed=measure == assumed)
                return verdict.alias("indistinct")
        return None

    def uses(self, measure: Measure) -> bool:
        """Whether the verdicts rest on a measure."""
        return self._measure == (Measure.LOW if measure == Measure.HIGH else measure)

    def _of_brackets(self, values: pl.Series, cells: pl.Series) -> dict[Measure, pl.Series]:
        texts = cells.cast(pl.String).str.replace_all("[\u2013\u2212]", "-")
        limits = texts.str.extract_groups(rf"({_LIMIT})\s*(?:[,;]|to)\s*({_LIMIT})").struct.unnest()
        # "(0,12)" is one number with a decimal comma.
        if (limits["1"].is_not_null() & texts.str.contains(".", literal=True)).any():
            return {Measure.LOW: limits["1"], Measure.HIGH: limits["2"]}
        numbers = loosely(cells)
        if self.in_brackets:
            return {self.in_brackets: numbers.abs()}
        # A spreadsheet turns every "(0.12)" into -0.12, but a t statistic has its estimate's sign.
        if (numbers < 0).any() and (numbers > 0).any():
            return {Measure.T: numbers}
        return {Measure.SE: numbers.abs()}


def standard_errors(values: pl.Series, given: Mapping[Measure, pl.Series]) -> pl.Series | None:
    """From the errors themselves, a 95% interval or t statistics. None if none of those is given."""
    for measure in (Measure.SE, Measure.LOW, Measure.T):
        if measure in given and _verdict(measure, values, given) is not None:
            found = loosely(given[measure])
            if measure != Measure.SE:
                found = (
                    (values / found).abs()
                    if measure == Measure.T
                    else (loosely(given[Measure.HIGH]) - found) / (2 * _CRITICAL)
                )
            if found.is_finite().any():
                return found.set(~found.is_finite().fill_null(False), None).alias("error")
    return None


def _verdict(measure: Measure, values: pl.Series, given: Mapping[Measure, pl.Series]) -> pl.Series | None:
    """None if the numbers are not what their name suggests: "p" may be a price, and "t" a time."""
    if measure == Measure.STARS:
        if given[measure].dtype != pl.String:
            return None
        starred = given[measure].str.contains("[*\u2217\u204e]").fill_null(False)
        return ~starred if starred.any() else None
    numbers = loosely(given[measure])
    if measure == Measure.P:
        return None if ((numbers < 0) | (numbers > 1)).any() else numbers > _LEVEL
    if measure == Measure.SE:
        return None if (numbers < 0).any() else values.abs() < _CRITICAL * numbers
    if measure == Measure.T:
        return None if (numbers == numbers.round()).all() else numbers.abs() < _CRITICAL
    if measure == Measure.LOW and Measure.HIGH in given:
        high = loosely(given[Measure.HIGH])
        inside = ((numbers <= values) & (values <= high)).drop_nulls()
        return (numbers <= 0) & (high >= 0) if 2 * inside.sum() > len(inside) else None
    return None


def _basis(measure: Measure, *, assumed: bool) -> str:
    """The end of a sentence that begins "They cannot be told from zero, "."""
    if measure == Measure.STARS:
        return NO_STAR
    if measure == Measure.LOW:
        return "as their confidence intervals include it"
    if assumed:
        return "at the 5% level, if the numbers given with them are standard errors"
    return f"at the 5% level, by their {measure.value}"
