"""Numbers for texts, so that a row takes four bytes for an id, and an id is trimmed once."""

import numpy as np
import polars as pl

from ewdp_ray.common.wording import PADDING

# The one category of a file that names none.
DEFAULT_CATEGORY = "all"
_PROBED_ROWS = 1000


class Dictionary:
    """`encode` columns as they arrive; `close` then gives each code's position in `texts` as `ranks`.

    A blank has a null rank.
    """

    def __init__(self) -> None:
        self.texts = pl.Series(dtype=pl.String)
        self.ranks = pl.Series(dtype=pl.UInt32)
        self._dtype = pl.Categorical(pl.Categories.random())
        # polars forgets the codes when the last column that uses them goes.
        self._blank = pl.Series([""], dtype=self._dtype)
        self._highest = [0]

    def encode(self, cells: pl.Series) -> pl.Series:
        """A code for each text. Several threads may call this at once."""
        probe = cells.head(_PROBED_ROWS)
        if len(cells) > _PROBED_ROWS and probe[1:].eq_missing(probe[:-1]).sum() > _PROBED_ROWS / 2:
            # A product's rows usually come together, and comparing neighbours is cheaper than a look-up.
            starts = np.flatnonzero(np.concatenate([[True], cells[1:].ne_missing(cells[:-1]).to_numpy()]))
            codes = np.repeat(self._codes(cells.gather(starts)), np.diff(starts, append=len(cells)))
        else:
            codes = self._codes(cells)
        return pl.Series(cells.name, codes)

    def close(self) -> None:
        """Sort the distinct texts. Those that `tidy` would make equal become one."""
        codes = pl.int_range(max(self._highest) + 1, dtype=pl.UInt32, eager=True)
        texts = codes.cat.to(self._dtype).cast(pl.String).str.strip_chars(PADDING)
        if (texts.str.len_bytes() != texts.str.len_chars()).any():
            texts = texts.str.replace_all("\u00a0", " ", literal=True).str.normalize("NFC")
        order = texts.arg_sort()
        texts = texts.gather(order)
        # The blank sorts first, and is no id.
        is_new = texts[1:] != texts[:-1]
        self.texts = texts[1:].filter(is_new)
        ranks = np.empty(len(codes), dtype=np.int64)
        ranks[order.to_numpy()] = np.concatenate([[0], np.cumsum(is_new.to_numpy())]) - 1
        self.ranks = pl.Series(ranks).cast(pl.UInt32, strict=False)

    def _codes(self, cells: pl.Series) -> np.ndarray:
        codes = cells.cast(self._dtype).to_physical().fill_null(0).to_numpy()
        self._highest.append(int(codes.max(initial=0)))
        return codes
