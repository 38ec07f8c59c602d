"""What the name of a term or a column says about it.

A name is judged by all of its words, so "promo_flag" is a control and "Promo Pack" is not. No name counts
against an id that has a regression of its own: that is for the caller to know.
"""

import re
import unicodedata
from enum import Enum

from ewdp_ray.common.wording import fold


class Kind(Enum):
    """What a term is, if it is no competitor. The values are for messages."""

    INTERCEPT = "an intercept"
    STATISTIC = "a statistic of the fit"
    INCOME = "an income or expenditure elasticity"
    FORMULA = "a dummy or a transformed control"
    CONTROL = "a control or a key"
    ABOUT_A_PRODUCT = "about another product"
    NOT_PRICE = "not marked as a price"
    NOT_ELASTICITY = "values unlike elasticities"
    WORDS = "words in place of numbers"
    IGNORED = "--ignore"


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_LOG = _set("log ln lg l logged np math")
# Words that an affix may have beside the one that gives it its meaning.
FILLER = _LOG | _set("of for in the de du von")
_COEFFICIENT = _set("b beta coef coeff coefficient est estimate e elas elast elasticity elasticities")
_QUALIFIER = _set(
    "c i q o d cross comp competitor rival unit shelf retail real net avg average mean rel relative "
    "change changed changes changing pct percent wrt w r t with respect to"
)
_PRICE = re.compile(r"(?:log|ln|lg|l)?(?:p|pr|prc|pri|px|prices?|prix|preis|precio|prezzo|prijs|preco)")
_SALES = re.compile(
    r"(?:log|ln|lg|l)?(?:q|qty|quant|quantity|quantities|demand|demanded|sales?|sold|units|vol|volume|move"
    r"|shares?|purchases|consumption)"
)
_PRICE_HEADINGS = _set("competitor competitors rival rivals term terms regressor regressors variables parm")
_SALES_HEADINGS = _set("response responding responds focal dependent depvar outcome equation")
_TERM_HEADINGS = _set("term terms variable variables parameter parm regressor predictor covariate effect")

_INTERCEPT = _set("intercept const constant cons konstante constante")
_INCOME = _set("income incomes inc expenditure expenditures expend expn exp spending")
_ABOUT_INCOME = _set("total tot real per capita pc household hh group category food disposable median x")
_CONTROL = _set(
    "promo promos promotion promotions promoted prom deal deals feat feature featured display disp "
    "discount coupon coupons tpr ad ads adv advert advertising adstock grp grps flyer leaflet mailer "
    "holiday holidays hol easter christmas xmas thanksgiving halloween event weekend weekday dow payday "
    "season seasonal seasonality winter summer autumn trend time period date day week wk month quarter qtr "
    "year yr sin cos fourier temp temperature weather rain rainfall precipitation covid lockdown "
    "store stores storeid shop outlet chain retailer region state city zone market marketids channel "
    "segment cluster group band tier wave panel id key code fold "
    "lag lagged dummy dummies control controls fe fixed trend stockout oos distribution acv traffic footfall "
    "cpi inflation gdp unemployment population age educ education hhsize demographics budget spend "
    "all revenue cost costs margin weight outside outsidegood residual se "
    "jan feb mar apr jun jul aug sep oct nov dec january february july september october november december"
)
_ABOUT_CONTROL = _set(
    "is has on any flag ind indicator true false yes no num number index idx sq squared level effect effects "
    "weighted own total good option type size depth only new linear spring fall a n s x y"
)
# What a regression may have for each competitor besides its price.
BESIDE_PRICE = "promo|promotion|deal|feat|feature|display|discount|coupon|lag"
_OF_A_PRODUCT = _set("brand brands pack label")
_STATISTIC = re.compile(
    r"n?obs|(?:no|num|n)?(?:of)?obs(?:ervations)?|numberof\w+|samplesize|n(?:clust|clusters|groups)"
    r"|(?:adj|adjusted|pseudo|within|overall|between|multiple)?(?:r2|rsq|rsquared?)"
    r"(?:a|w|o|b|p|adj|adjusted|within|overall|between)?"
    r"|rmse|rootmse|mse|sse|rss|aicc?|akaike\w*|bayesianinf\w*|loglik\w*|fstat\w*|fvalue|ftest|probf|chi2"
    r"|resid(?:ual)?(?:std|standard)\w*|df(?:r|m|resid|residual|model)|edf|durbinwatson|deviance"
    r"|std(?:err|errors?)|standarderrors?|pvalue|tstat(?:istic)?|mean(?:of)?dep\w*|sigma[ue]"
)
# Statistics that a product could be called too: a pen is BIC, and products may be lettered.
SHORT_STATISTICS = _set("n f ll bic sigma rho df dw")
_FORMULA = re.compile(
    r"(?:as\.)?(?:factor|ordered|poly|bs|ns|s|sin|cos|lag|offset|C|I|np\.sin|np\.cos)\(.*\).*"
    r"|.*\[T\..*\].*|_I[a-z]\w*_\d+|\d+(?:b|bn|o)\.[A-Za-z_]\w*|[a-z_]\w*::.+"
)
_OWN_PRICE = re.compile(
    r"(?:np)?(?:(?:log|ln|l)(?:own|self)?(?:price|p)(?:own|self)?|(?:own|self)(?:log|ln|l)?(?:price|p)"
    r"(?:log|ln|elasticity)?|(?:price|p)(?:own|self|log|ln))"
)
_SYMBOL = re.compile(
    r"[Qq][1-4]|[Mm]odel(?:_?id)?|alpha|b_?0|beta_?0|sigma|lambda|rho|(?:np\.)?(?:log|ln)\(.*\)"
)
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")

# A name as a program writes it. Product names seldom are, and then the others are too.
IDENTIFIER = r"^(?:[0-9]+\.)?[a-z_][A-Za-z0-9_.()]*$"
_TELLING = sorted(word for word in _INTERCEPT | _INCOME | _CONTROL if len(word) > 2)
# A quick first test, for polars, that lets through every name that this module has a view on.
SUSPECT = (
    r"(?i)^.{0,6}$|[(\[:#]|^_|^[0-9]+[a-z]*\.|" + "|".join(_TELLING) + "|pri|preis|prec|prez|sale|sold|unit"
    "|vol|qty|quant|demand|share|move|purchase|consumption|obs|number|sample|clust|r.?2|r²|r.?sq|mse|akaike"
    "|beta|lambda|bayes|lik|stat|value|test|prob|resid|df|durbin|devian|std|standard|dep|sigma"
    r"|(?:^|[^a-z])(?:ad|wk|yr|id|fe|se|l?n?[pq]|log[pq])(?:[^a-z]|$)"
)


def words(name: str) -> list[str]:
    """A name's words in lower case, whether spaces, marks, capitals or digits part them."""
    return [word.lower() for word in _WORD.findall(unicodedata.normalize("NFKC", name))]


def kind_of(name: str, *, among_identifiers: bool = False) -> Kind | None:
    """What a name looks like, if not a product. Only `Kind.CONTROL` is in doubt.

    `among_identifiers` says that products are named like variables too, so that style is no evidence.
    """
    parts = words(name)
    telling = [word for word in parts if word not in _COEFFICIENT and word not in _LOG]
    if (len(telling) == 1 and telling[0] in _INTERCEPT) or name == "X.Intercept.":
        return Kind.INTERCEPT
    if _STATISTIC.fullmatch(fold(re.sub(r"\(df.*", "", name))) or re.fullmatch(r"_[A-Z]+_", name):
        return Kind.STATISTIC
    telling = [re.sub("^(?:log|ln|l)(?=inc|exp)", "", word) for word in telling if word not in FILLER]
    if _INCOME.intersection(telling) and (_INCOME | _ABOUT_INCOME | _QUALIFIER).issuperset(telling):
        # A firm may be "Real Food Inc".
        return None if "Inc" in name.rstrip(".").split()[1:] else Kind.INCOME
    if _FORMULA.fullmatch(name):
        return Kind.FORMULA
    if _SYMBOL.fullmatch(name):
        return Kind.CONTROL
    telling = [word for word in telling if not word.isdecimal()]
    controls = [_is_control(word) for word in telling]
    if not any(controls) or _OF_A_PRODUCT.intersection(telling):
        return None
    about = _ABOUT_CONTROL | _QUALIFIER
    if all(control or word in about for word, control in zip(telling, controls, strict=True)):
        return Kind.CONTROL
    # A dummy is its variable's name and then any level, as in "regionNorth".
    if among_identifiers:
        is_dummy = controls[0] and re.match("[a-z]+[A-Z]", name)
    else:
        is_dummy = re.match(IDENTIFIER, name) or (controls[0] and re.match("[A-Za-z]+[_:=]", name))
    return Kind.CONTROL if is_dummy else None


def _is_control(word: str) -> bool:
    if word in _CONTROL or word in _INCOME or re.sub("^(?:log|ln)", "", word) in _CONTROL:
        return True
    return len(word) > 2 and bool(_PRICE.fullmatch(word) or _SALES.fullmatch(word))


def is_own_price(name: str) -> bool:
    """Whether a term is the log price of no product in particular, and so of the regression's own."""
    return _OWN_PRICE.fullmatch(fold(name)) is not None and fold(name) != "lp"


def mentions_price(name: str) -> bool:
    """Whether any word of a name is one for a price."""
    return any(map(_PRICE.fullmatch, words(name)))


def is_price_affix(affix: str) -> bool:
    """Whether text around an id says "the price of" and no more, as "Best Price " does not."""
    rest = [word for word in words(affix) if not _PRICE.fullmatch(word) and word != "1"]
    return mentions_price(affix) and (FILLER | _COEFFICIENT | _QUALIFIER).issuperset(rest)


def is_sales_affix(affix: str) -> bool:
    """Whether text around an id says "the sales of" and no more."""
    rest = [word for word in words(affix) if not _SALES.fullmatch(word)]
    return len(rest) < len(words(affix)) and (FILLER | _QUALIFIER).issuperset(rest)


def side_of_affix(affix: str) -> int:
    """1 for price, -1 for sales, and 0 for neither or both."""
    return mentions_price(affix) - any(map(_SALES.fullmatch, words(affix)))


def side_of_heading(heading: str) -> int:
    """The same for a heading over labels. "Price elasticities" is a title, and says nothing."""
    parts = set(words(heading))
    if parts & {"elasticity", "elasticities", "elast", "matrix", "cross", "own"}:
        return 0
    price = mentions_price(heading) or bool(parts & _PRICE_HEADINGS) or "pricechange" in fold(heading)
    sales = any(map(_SALES.fullmatch, parts)) or bool(parts & _SALES_HEADINGS)
    return (price or fold(heading) == "priceof") - sales


def heads_terms(heading: str) -> bool:
    """Whether a column is headed as packages head a regression's terms."""
    return fold(heading) in _TERM_HEADINGS
