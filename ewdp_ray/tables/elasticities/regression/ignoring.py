"""`--ignore`: the user's own word on which terms are competitors."""

import shlex
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase

import polars as pl

from ewdp_ray.common.wording import quote, suggestion, tidy

_KEEP = "!"
_FLAGS_SHOWN = 8


class Patterns:
    """A pattern is a name, or has the wildcards of a shell. One that starts with "!" says "this competes"."""

    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns = [tidy(pattern) for pattern in patterns]
        self._used: set[str] = set()
        self._seen: list[str] = []

    def __bool__(self) -> bool:
        return bool(self._patterns)

    def ignored(self, names: pl.Series) -> set[str]:
        """Those of the names that are to be set aside."""
        self._seen += names.head(max(0, 1000 - len(self._seen))).to_list()
        return self._matching(names, keep=False) - self.kept(names)

    def kept(self, names: pl.Series) -> set[str]:
        """Those that compete, whatever they look like."""
        return self._matching(names, keep=True)

    def notes(self) -> Iterator[tuple[str, str]]:
        """A warning for each pattern that has matched nothing."""
        for pattern in self._patterns:
            if pattern not in self._used:
                hint = suggestion(pattern.removeprefix(_KEEP), self._seen)
                yield "ignore_unused", f"--ignore {quote(pattern)} matches no term or column.{hint}"

    def _matching(self, names: pl.Series, *, keep: bool) -> set[str]:
        found: set[str] = set()
        for pattern in self._patterns:
            if pattern.startswith(_KEEP) == keep:
                text = pattern.removeprefix(_KEEP)
                # Only names with the pattern's longest plain stretch need to be looked at one by one.
                plain = "" if "[" in text else max(text.replace("?", "*").split("*"), key=len)
                likely = names.filter(names.str.contains(plain, literal=True))
                if matches := {name for name in likely if name == text or fnmatchcase(name, text)}:
                    self._used.add(pattern)
                    found |= matches
        return found


def flags_for(names: Sequence[str], others: pl.Series) -> str:
    """The flags that ignore `names`. A family such as store_1, store_2 has one, if no `others` are in it."""
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(name.rstrip("0123456789"), []).append(name)
    patterns = []
    for stem, family in families.items():
        is_safe = len(family) > 1 and stem and "[" not in stem and not others.str.starts_with(stem).any()
        patterns += [stem + "*"] if is_safe else family
    more = " and so on" if len(patterns) > _FLAGS_SHOWN else ""
    return " ".join(f"--ignore {shlex.quote(pattern)}" for pattern in patterns[:_FLAGS_SHOWN]) + more


def flag_to_keep(name: str) -> str:
    """The flag that lets a name compete."""
    return f"--ignore {shlex.quote(_KEEP + name)}"
