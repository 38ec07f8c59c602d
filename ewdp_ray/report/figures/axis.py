"""An axis of a plot: its range, its ticks, and where a value falls on it."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from ewdp_ray.model.arrays import Floats

_MOST_TICKS = 6


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    log: bool = False

    @classmethod
    def linear(cls, label: str, low: float, high: float, *, whole: bool = False, unit: str = "") -> Self:
        """Ticks at round numbers. With the unit "%", values are shares."""
        if not high - low > 1e-9 * abs(high):
            low, high = low - (abs(low) / 2 or 1), high + (abs(high) / 2 or 1)
        power = 10.0 ** math.floor(math.log10((high - low) / _MOST_TICKS))
        step = next(power * k for k in (1, 2, 5, 10, 20) if (high - low) / (power * k) < _MOST_TICKS - 0.5)
        step = max(step, 1) if whole else step
        values = [k * step for k in range(math.ceil(low / step), math.floor(high / step) + 1)]
        return cls(label, low, high, [(x, f"{100 * x if unit else x:,.6g}{unit}") for x in values])

    @classmethod
    def logarithmic(cls, label: str, low: float, high: float) -> Self:
        """Ticks at powers of ten, and between them if the range is short."""
        low, high = max(low, 1e-300), min(high, 1e300)
        if high < 8 * low:
            return cls(label, low / 1.05, high * 1.05, cls.linear("", low, high).ticks, log=True)
        decades = math.log10(high) - math.log10(low)
        multiples = (1, 2, 5) if decades < 1.8 else (1, 3) if decades < 2.8 else (1,)
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1, 1 + int(decades / 6))
        values = [k * 10.0**power for power in powers for k in multiples]
        return cls(label, low, high, [(x, f"{x:,.6g}") for x in values if low <= x <= high], log=True)

    @classmethod
    def named(cls, label: str, names: Sequence[str], first: int = 0) -> Self:
        """A slot for each name, centred on the whole numbers from `first`."""
        return cls(label, first - 0.5, first + len(names) - 0.5, list(enumerate(names, first)))

    def share(self, values: ArrayLike) -> Floats:
        """0 at the low end and 1 at the high. Far values stop a few lengths away, out of sight."""
        x, low, high = np.asarray(values, dtype=np.float64), self.low, self.high
        if self.log:
            x, low, high = np.log(np.maximum(x, 1e-305)), math.log(low), math.log(high)
        return np.minimum(np.maximum((x - low) / (high - low), -8), 9)
