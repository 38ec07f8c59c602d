"""Models estimated for each CPU second, on one thread."""

import time
from collections.abc import Callable

import numpy as np
from skglm import Lasso
from sklearn.model_selection import KFold

from benchmarks.sales.series import Series, lasso_by_product, ours, partialled

_STORES_FOR_THE_OTHERS = 4


def models_a_second(series: Series) -> dict[str, float]:
    """Ours includes laying out the panel, the tuning and the placebo. The others get only a few stores."""
    few = series.part(slice(_STORES_FOR_THE_OTHERS))
    _skglm_by_product(series.part(slice(1)))  # It compiles on first use.
    return {
        "ours": _rate(ours, series),
        "scikit-learn's LassoCV": _rate(lasso_by_product, few),
        "skglm, on the same paths and folds": _rate(_skglm_by_product, few),
    }


def _rate(method: Callable[[Series], object], series: Series) -> float:
    start = time.process_time()
    method(series)
    return float(np.prod(series.shape)) / (time.process_time() - start)


def _skglm_by_product(series: Series) -> None:
    for _, product, units, fixed, prices in series.regressions():
        response, columns, _ = partialled(units, fixed, np.delete(prices, product, 1))
        alphas = np.abs(response @ columns).max() / len(response) * np.geomspace(1, 1e-3, 100)
        errors = np.zeros(len(alphas))
        for seen, unseen in KFold(5).split(columns):
            path = Lasso(fit_intercept=False).path(np.asfortranarray(columns[seen]), response[seen], alphas)[
                1
            ]
            errors += ((response[unseen, None] - columns[unseen] @ path) ** 2).sum(0)
        Lasso(alphas[errors.argmin()], fit_intercept=False).fit(columns, response)
