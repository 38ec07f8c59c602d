"""How long chains run."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, NamedTuple

from ewdp_ray.errors import InputError


class Length(NamedTuple):
    """A point for a chain to reach: `warmup` sweeps, then `draws` kept, one in every `thin` sweeps."""

    warmup: int
    draws: int
    thin: int

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The sampling settings. `max_sweeps` limits each chain's lengthening under `thin="auto"`."""

    chains: int = 4
    warmup: int = 250
    draws: int = 500
    thin: int | Literal["auto"] = "auto"
    max_sweeps: int = 70_000
    seed: int = 0

    def __post_init__(self) -> None:
        least = {"chains": 1, "warmup": 0, "draws": 1, "thin": 1, "max_sweeps": 1, "seed": 0}
        for name, minimum in least.items():
            value = getattr(self, name)
            if name == "thin" and value == "auto":
                continue
            if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
                other = ' or "auto"' if name == "thin" else ""
                raise InputError(
                    f"{name} must be a whole number of at least {minimum}{other}, not {value!r}."
                )
            object.__setattr__(self, name, int(value))

    def first_length(self) -> Length:
        """Where every chain goes before convergence is first judged."""
        return Length(self.warmup, self.draws, 1 if self.thin == "auto" else self.thin)

    def longer(self, length: Length, growth: float = 2.0) -> Length | None:
        """`growth` times as far, or to `max_sweeps`, keeping as many draws. None if chains must stop."""
        thin = min(math.ceil(growth * length.thin), (self.max_sweeps - length.warmup) // length.draws)
        return length._replace(thin=thin) if self.thin == "auto" and thin > length.thin else None
