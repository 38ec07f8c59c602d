"""A damaged file is read, or is refused with a message that names it. Nothing else may happen."""

import io
import re
import zipfile
from pathlib import Path

import numpy as np
import pytest

from ewdp_ray.errors import InputError
from tests.cli.support import ewdp
from tests.tables.support import read

TABLES = Path(__file__).parents[1] / "data" / "tables"
SAMPLES = sorted(path for path in TABLES.rglob("*.*") if path.suffix != ".json")
SCRAPS = [
    b"",
    b",",
    b";",
    b"\t",
    b" ",
    b"    ",
    b"\n",
    b"\r",
    b'"',
    b'="',
    b"(",
    b")",
    b"[",
    b"*",
    b"|",
    b"-",
    b".",
]
SCRAPS += [
    b"\0",
    b"\xff",
    b"\xe2\x88\x92",
    b"1e999",
    b"NA",
    b"0",
    b"se",
    b"product",
    b"_cons",
    b"\\",
    b"9" * 400,
]


def damaged_text(content, rng):
    for _ in range(rng.integers(1, 4)):
        lines = content.split(b"\n")
        at, line = rng.integers(len(content) + 1), rng.integers(min(len(lines), rng.choice([4, 1000])))
        scrap, words = SCRAPS[rng.integers(len(SCRAPS))], re.findall(rb"[\w.]+|\W", content) or [b"x"]
        content = [
            content[:at],
            content[at:],
            content[:at] + scrap + content[at + rng.integers(8) :],
            content.replace(words[rng.integers(len(words))], scrap, rng.choice([1, -1])),
            b"\n".join(lines[:line] + lines[line + 1 :]),
            b"\n".join(lines[: line + 1] + lines[line:]),
            b"\n".join([*lines[:line], lines[line][: rng.integers(20)] + scrap, *lines[line + 1 :]]),
            b"\n".join(lines[place] for place in rng.permutation(len(lines))),
        ][rng.integers(8)]
    return content


def damaged_workbook(content, rng):
    """Damage to the archive, to the XML of one part, or to what a well-formed sheet says."""
    kind = rng.integers(4)
    if kind == 0:
        at = rng.integers(len(content))
        return content[:at] + rng.bytes(4) + content[at + 4 :] * rng.integers(2)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    if kind == 1:
        name = rng.choice([name for name in parts if re.search("sheet1|workbook|shared", name)])
        parts[name] = damaged_text(parts[name], rng)
    else:
        name = "xl/worksheets/sheet1.xml"
        pattern, new = [
            (rb"<c [^>]*[^/]>.*?</c>", b""),
            (rb"<row .*?</row>", b""),
            (rb"(?<=<v>)[^<]*", rng.choice([b"0", b"2", b"99999", b"-1", b"1e999", b"x"])),
            (rb'(?<= ref=")[^"]*', rng.choice([b"A1:A9", b"C9:A1", b"A0:B2", b"B2:XFD1048576"])),
        ][rng.integers(4)]
        parts[name] = re.sub(
            pattern, lambda found: bytes(new) if rng.random() < 0.3 else found[0], parts[name]
        )
    rewritten = io.BytesIO()
    with zipfile.ZipFile(rewritten, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return rewritten.getvalue()


def damaged(seed, folder):
    """A damaged sample, and options for reading it."""
    rng = np.random.default_rng(seed)
    samples = [path for path in SAMPLES if (path.suffix == ".xlsx") == (seed % 5 == 0)]
    sample = samples[rng.integers(len(samples))]
    path = folder / f"damaged{sample.suffix}"
    content = sample.read_bytes()
    path.write_bytes((damaged_workbook if sample.suffix == ".xlsx" else damaged_text)(content, rng))
    options = {"transpose": ("transposed" in sample.name) != (rng.random() < 0.2)}
    if b"response" in content:
        options["columns"] = {"product": "response", "competitor": "term", "elasticity": "estimate"}
    return path, options | [{}, {}, {}, {"layout": "matrix"}, {"ignore": ["*o*"]}, {"ignore": ["*"]}][
        rng.integers(6)
    ]


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_a_damaged_file_is_read_or_refused(first, tmp_path):
    refusals = []
    for seed in range(first, first + 100):
        path, options = damaged(seed, tmp_path)
        try:
            entries = next(read(path, **options).entries())["eta"]
        except InputError as error:
            refusals.append(str(error))
        else:
            assert (entries.is_finite() & (entries > 0)).all(), seed
    assert 0 < len(refusals) < 100
    assert [message for message in refusals if "damaged." not in message] == []


def test_nothing_left_to_read_is_refused(file):
    with pytest.raises(InputError, match="no rows left"):
        read(file(",(1),(2)\nlnp_A,-2.5,0.5\nlnp_B,0.5,-2.5\n,0.1,-0.2\n"), transpose=True, ignore=["*"])


def test_the_command_refuses_with_status_2(tmp_path):
    results = [ewdp("check", damaged(seed, tmp_path)[0], "--vectors") for seed in range(15)]
    assert {result.status for result in results} == {0, 2}
    assert all(result.err.startswith("Error: ") and not result.out for result in results if result.status)
