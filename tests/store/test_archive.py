import io
from contextlib import suppress

import numpy as np
import polars as pl

from ewdp_ray.store.archive import Archive, DamagedError, pack

TABLE = pl.DataFrame({"x": [1.5, 2.5]})
CONTENT = pack({"key": "k"}, {"labels": np.arange(9)}, {"table": TABLE})


def test_numpy_opens_it():
    assert np.load(io.BytesIO(CONTENT))["labels"].tolist() == list(range(9))


def test_a_changed_byte_is_noticed_wherever_it_lies():
    Archive(CONTENT).verify()
    unnoticed = []
    for position in range(len(CONTENT)):
        content = bytearray(CONTENT)
        content[position] ^= 0x10
        with suppress(DamagedError):
            Archive(bytes(content)).verify()
            unnoticed.append(position)
    # Only the checksum's own label. Without it the file counts as an older one, whose members are checked.
    assert bytes(CONTENT[position] for position in unnoticed) == b"crc32 "
