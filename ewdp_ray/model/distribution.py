"""The exponentiated Weibull distribution, on the log scale so that neither tail under- or overflows.

The scalar functions are for compiled callers. `log_cdf`, `log_pdf` and `quantile` broadcast over arrays.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ewdp_ray.model.arrays import Floats
from ewdp_ray.model.jit import helper

# Below this u, exp(u) is lost beside 1 and log(1 - exp(-exp(u))) equals u to double precision.
LINEAR_TAIL = -37.0
_LOG_2 = math.log(2.0)


@helper
def log_weibull_cdf(u: float) -> float:
    """g = log(1 - exp(-exp(u))), where u = beta log(lam x). The EW's log CDF is alpha g."""
    if u < LINEAR_TAIL:
        return u
    z = math.exp(min(u, 700.0))
    return math.log(-math.expm1(-z)) if z < _LOG_2 else math.log1p(-math.exp(-z))


@helper
def inverse_log_weibull_cdf(g: float) -> float:
    """The u at which `log_weibull_cdf` is g."""
    if g < LINEAR_TAIL:
        return g
    return math.log(-math.log1p(-math.exp(g)) if g < -_LOG_2 else -math.log(-math.expm1(g)))


def log_cdf(x: ArrayLike, alpha: ArrayLike, beta: ArrayLike, lam: ArrayLike) -> Floats:
    """log F(x)."""
    return np.multiply(alpha, _g(_u(x, beta, lam)))


def log_pdf(x: ArrayLike, alpha: ArrayLike, beta: ArrayLike, lam: ArrayLike) -> Floats:
    """log f(x)."""
    u = _u(x, beta, lam)
    with np.errstate(over="ignore"):
        return np.log(alpha) + np.log(beta) + u - np.log(x) - np.exp(u) + np.subtract(alpha, 1.0) * _g(u)


def quantile(log_p: ArrayLike, alpha: ArrayLike, beta: ArrayLike, lam: ArrayLike) -> Floats:
    """The x at which log F(x) is `log_p`."""
    g = np.divide(log_p, alpha)
    with np.errstate(divide="ignore", over="ignore"):
        u = np.where(g < LINEAR_TAIL, g, np.log(-_log1mexp(g)))
        return np.exp(np.divide(u, beta) - np.log(lam))


def _u(x: ArrayLike, beta: ArrayLike, lam: ArrayLike) -> Floats:
    return np.multiply(beta, np.log(lam) + np.log(x))


def _g(u: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.where(u < LINEAR_TAIL, u, _log1mexp(-np.exp(u)))


def _log1mexp(a: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.where(a > -_LOG_2, np.log(-np.expm1(a)), np.log1p(-np.exp(a)))
