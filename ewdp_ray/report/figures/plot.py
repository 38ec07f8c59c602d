"""One plot, as SVG.

Marks are written straight to text because a plotting library takes longer to draw a category than the
sampler takes to fit it. The browser then sets the labels, so names in any script need no font of ours.
"""

import base64
import functools
import io
from collections.abc import Iterator, Sequence
from html import escape
from math import dist, isnan
from unicodedata import east_asian_width

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ewdp_ray.common.wording import plain
from ewdp_ray.report.figures.axis import Axis
from ewdp_ray.report.figures.palette import FAINT, INK, MUTED

FONT = 'font-family="system-ui,Helvetica,Arial,sans-serif" font-size="11.5"'
_TOP, _RIGHT, _BOTTOM, _LINE = 26, 14, 40, 15
_RING = 4.5
_WIDE = dict.fromkeys("%+@mwMW\N{MINUS SIGN}", 10.5) | dict.fromkeys("0123456789", 7.7)
_HALO = 'stroke="#fff" stroke-width="2.5" stroke-opacity=".8" paint-order="stroke"'


def text(x: float, y: float, words: str, anchor: str = "start", colour: str = MUTED, more: str = "") -> str:
    attributes = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" fill="{colour}" {more}'
    return f"<text {attributes.rstrip()}>{escape(plain(words))}</text>"


@functools.lru_cache(maxsize=1024)
def width_of(words: str) -> float:
    """A generous guess, since only the browser knows the font."""
    return sum(
        12 if east_asian_width(char) in "WF" else _WIDE.get(char, 8.6 if char.isupper() else 6.8)
        for char in plain(words)
    )


def shortened(words: str, room: float) -> str:
    """Cut in the middle, as long names often differ only at the end."""
    most = int(len(words) * room / max(width_of(words), 1))
    return words if len(words) <= most else f"{words[: most - most // 3 - 1]}…{words[-(most // 3) :]}"


class Plot:
    """Marks are given in the axes' units, and drawn in the order given. Points that are NaN are left out.

    `notes` are lines of plain words below the title.
    """

    def __init__(
        self, title: str, x: Axis, y: Axis, *, width: int = 340, height: int = 230, notes: Sequence[str] = ()
    ) -> None:
        self.title, self.x, self.y, self.width, self.height = title, x, y, width, height
        self._notes, self._top = notes, _TOP + _LINE * len(notes)
        self._left = round(max([26.0, *(width_of(name) for _, name in y.ticks)])) + (28 if y.label else 10)
        self.size = (width - self._left - _RIGHT, height - self._top - _BOTTOM)
        self._marks: list[str] = []

    def line(
        self, x: ArrayLike, y: ArrayLike, colour: str, *, width: float = 2, dashed: bool = False
    ) -> None:
        dashes = ' stroke-dasharray="4 4"' if dashed else ""
        points = " ".join(self._points(x, y))
        self._marks.append(
            f'<polyline points="{points}" fill="none" stroke="{colour}" stroke-width="{width}"{dashes}/>'
        )

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, opacity: float = 0.2) -> None:
        points = " ".join(self._points(x, low) + self._points(x, high)[::-1])
        self._marks.append(f'<polygon points="{points}" fill="{colour}" opacity="{opacity}"/>')

    def dots(self, x: ArrayLike, y: ArrayLike, colour: str, *, size: float = 7, opacity: float = 1) -> None:
        path = "".join(f"M{point}h0" for point in self._points(x, y))
        stroke = f'stroke="{colour}" stroke-width="{size}" stroke-linecap="round" stroke-opacity="{opacity}"'
        self._marks.append(f'<path d="{path}" {stroke}/>')

    def boxes(
        self, x: tuple[ArrayLike, ArrayLike], y: tuple[ArrayLike, ArrayLike], colour: str, opacity: float = 1
    ) -> None:
        """Rectangles, from the (low, high) ends of their sides."""
        sides = np.broadcast_arrays(*(np.atleast_1d(side) for side in (*x, *y)))
        corners = zip(*self._place(sides[0], sides[2]), *self._place(sides[1], sides[3]), strict=True)
        path = "".join(f"M{a:.1f},{b:.1f}H{c:.1f}V{d:.1f}H{a:.1f}z" for a, b, c, d in corners if b != d)
        self._marks.append(f'<path d="{path}" fill="{colour}" opacity="{opacity}"/>')

    def note(self, x: float, y: float, words: str, anchor: str = "start", colour: str = MUTED) -> None:
        """Words just above a point, or below it at the top of the plot."""
        (across,), (down,) = self._place([x], [y])
        gap = {"start": 4, "middle": 0, "end": -4}[anchor]
        self._marks.append(text(across + gap, max(down - 4, 12), words, anchor, colour, _HALO))

    def label(
        self, dot: tuple[float, float], at: tuple[float, float], words: str, anchor: str, row: int
    ) -> None:
        """Ring the dot of a `row`, and tie it to words whose middle is level with `at`. Both are in
        pixels."""
        (x, y), reach = dot, dist(dot, at)
        self._marks.append(f'<circle cx="{x:.1f}" cy="{y:.1f}" r="{_RING}" fill="none" stroke="{INK}"/>')
        if reach > 3 * _RING:
            ends = [(x + (at[0] - x) * k / reach, y + (at[1] - y) * k / reach) for k in (_RING, reach - 3)]
            path = "L".join(f"{a:.1f},{b:.1f}" for a, b in ends)
            self._marks.append(f'<path d="M{path}" stroke="{MUTED}" stroke-width=".8"/>')
        self._marks.append(text(at[0], at[1] + 4, words, anchor, INK, f'{_HALO} data-dot="{row}"'))

    def image(self, shades: NDArray[np.uint8], x: tuple[float, float], y: tuple[float, float]) -> None:
        """Grey levels shaped (row, column), with the first row at the top."""
        from PIL import Image

        Image.fromarray(shades).save(content := io.BytesIO(), "PNG")
        (left, right), (bottom, top) = self._place(x, y)
        self._marks.append(
            f'<image x="{left:.1f}" y="{top:.1f}" width="{right - left:.1f}" height="{bottom - top:.1f}" '
            'preserveAspectRatio="none" style="image-rendering:pixelated" '
            f'href="data:image/png;base64,{base64.b64encode(content.getvalue()).decode()}"/>'
        )

    def svg(self, x: int = 0, y: int = 0) -> str:
        """The plot as an element, placed at (x, y) if it is inside another."""
        across, down = self.size
        size = f'width="{self.width}" height="{self.height}" viewBox="0 0 {self.width} {self.height}"'
        heading = shortened(self.title, (self.width - 12) / 1.1)
        return "".join(
            [
                f'<svg x="{x}" y="{y}" {size} {FONT} role="img" aria-label="{escape(plain(self.title))}">',
                text(6, 15, heading, colour=INK, more='font-weight="600" font-size="12.5"'),
                *(
                    text(6, 15 + _LINE * line, shortened(note, self.width - 12))
                    for line, note in enumerate(self._notes, 1)
                ),
                *self._axes(),
                # An inner svg clips what is drawn in it.
                f'<svg x="{self._left}" y="{self._top}" width="{across}" height="{down}">',
                *self._marks,
                "</svg></svg>",
            ]
        )

    def _axes(self) -> Iterator[str]:
        (across, down), left = self.size, self._left
        places, levels = self._place(*([value for value, _ in axis.ticks] for axis in (self.x, self.y)))
        for (_, name), level in zip(self.y.ticks, levels, strict=True):
            level += self._top
            yield f'<path d="M{left},{level:.1f}h{across}" stroke="{FAINT}"/>'
            yield text(left - 6, level + 4, name, "end")
        yield f'<path d="M{left},{self._top + down}h{across}" stroke="{MUTED}"/>'
        for (_, name), place in zip(self.x.ticks, places, strict=True):
            place, half = left + place, width_of(name) / 2
            yield f'<path d="M{place:.1f},{self._top + down}v4" stroke="{MUTED}"/>'
            yield text(min(place, self.width - half), self._top + down + 16, name, "middle")
        middle = min(left + across / 2, self.width - width_of(self.x.label) / 2)
        yield text(middle, self.height - 7, self.x.label, "middle")
        yield text(-self._top - down / 2, 14, self.y.label, "middle", more='transform="rotate(-90)"')

    def _place(self, x: ArrayLike, y: ArrayLike) -> tuple[list[float], list[float]]:
        return (self.size[0] * self.x.share(x)).tolist(), (self.size[1] * (1 - self.y.share(y))).tolist()

    def _points(self, x: ArrayLike, y: ArrayLike) -> list[str]:
        return [f"{a:.1f},{b:.1f}" for a, b in zip(*self._place(x, y), strict=True) if not isnan(a + b)]
