"""Estimating and naming, on a file of one category's sales in many stores, and on simulated sales."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from benchmarks.sales import accuracy, naming, speed
from benchmarks.sales.series import Series
from ewdp_ray.tables.sales.simulated_sales import SimulatedSales

Row = tuple[str, str, str]
_TRUTHS = {True: "the same competitors in every store", False: "each store with its own"}


class _Repeats:
    """Every trial has a seed of its own."""

    def __init__(self, seed: int, quick: bool) -> None:
        self._rng, self._quick = np.random.default_rng(seed), quick

    def __call__(self, trial: Callable[..., Sequence[float]], times: int) -> np.ndarray:
        return np.array(
            [trial(rng) for rng in self._rng.spawn(max(2, times // 10) if self._quick else times)]
        ).T


def _shown(values: np.ndarray, form: str = ".1%") -> str:
    """The mean, and its Monte Carlo error."""
    return f"{values.mean():{form}} ± {values.std(ddof=1) / np.sqrt(len(values)):{form}}"


def _naming(series: Series, repeat: _Repeats) -> Iterator[Row]:
    area, named = repeat(partial(naming.deletion, series, naming.ranked_elsewhere(series)), 3)
    yield "Deletion: AUC", _shown(area, ".3f"), "0.90"
    yield "Deletion: named first", _shown(named), "85%"
    for alike, truth in _TRUTHS.items():
        false, found = repeat(partial(naming.planted_omissions, series, alike=alike), 30)
        yield f"Planted, {truth}: false flags", _shown(false), "10% at most"
        yield f"Planted, {truth}: omissions found", _shown(found), "40%"


def _null(_: Series, repeat: _Repeats) -> Iterator[Row]:
    for name, market in naming.MARKETS.items():
        for by_store, times in ((False, 200), (True, 100)):
            false, _found = repeat(partial(naming.simulated, market, by_store=by_store, lacking=0), times)
            label = f"{name}, {'by store' if by_store else 'pooled'}: categories with any flag"
            yield label, _shown(false), "10% at most"


def _accuracy(series: Series, repeat: _Repeats) -> Iterator[Row]:
    for alike, truth in _TRUTHS.items():
        own, lasso, zeros = repeat(partial(accuracy.eta_errors, series, alike=alike), 2)
        figures = f"{own.mean():.3f}, {lasso.mean():.3f}, {zeros.mean():.3f}: {_shown(1 - own / lasso)} below"
        yield f"Error in eta, {truth}: ours, LassoCV, all zeros", figures, "10% below"
    first, second, alone = accuracy.forecast_errors(series)
    figures = f"{first:.4f}, {second:.4f}, {alone:.4f}: a gain of {1 - first / alone:.1%}"
    yield "Forecast error: ours, LassoCV, own price alone", figures, "No worse than LassoCV"


def _speed(series: Series, _: _Repeats) -> Iterator[Row]:
    rates = speed.models_a_second(series)
    for name, rate in rates.items():
        ratio = "" if name == "ours" else f": ours is {rates['ours'] / rate:.0f}x"
        yield f"Models a CPU second, {name}", f"{rate:,.1f}{ratio}", "10x" * ("LassoCV" in name)


_PARTS = {"naming": _naming, "null": _null, "accuracy": _accuracy, "speed": _speed}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sales", nargs="?", type=Path, help="real sales with a store column; else simulated")
    parser.add_argument("--quick", action="store_true", help="a short trial, whose figures are rough")
    parser.add_argument("--only", choices=_PARTS, action="append")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    series = Series.read(options.sales or next(SimulatedSales(categories=1, products=12, stores=20).sales()))
    repeat = _Repeats(options.seed, options.quick)
    with threadpool_limits(1):
        for part in options.only or _PARTS:
            print_table(("Measure", "Figure", "Target"), _PARTS[part](series, repeat))


if __name__ == "__main__":
    main()
