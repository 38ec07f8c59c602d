"""A picture: a few plots with a title, a caption and a key. A page reflows them; a file has a grid."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from ewdp_ray.report.figures.palette import INK
from ewdp_ray.report.figures.plot import FONT, Plot, text, width_of

_MARGIN, _LINE, _LEAST_WIDTH = 12, 17, 480


@dataclass(frozen=True, repr=False)
class Picture:
    """`key` has a (name, colour) for each colour that the plots' titles do not explain.

    `narrow` takes the place of a single wide plot on a phone. `points` lets a page name that plot's dots.
    """

    title: str
    caption: str
    plots: Sequence[Plot]
    key: Sequence[tuple[str, str]] = field(default_factory=list)
    columns: int = 3
    narrow: Plot | None = None
    points: pl.DataFrame | None = None

    def svg(self, heading: str) -> str:
        """A whole SVG file, with `heading` above the title."""
        across, down = max(plot.width for plot in self.plots), max(plot.height for plot in self.plots)
        width = max(_LEAST_WIDTH, across * min(self.columns, len(self.plots)))
        parts, y = [], 0
        for words, style in ((f"{heading}: {self.title}", 'font-weight="700"'), (self.caption, "")):
            for line in textwrap.wrap(words, int(0.95 * len(words) * width / width_of(words))):
                parts.append(text(6, y := y + _LINE, line, colour=INK, more=style))
        x = float(width)
        for name, colour in self.key:
            room = 26 + width_of(name)
            x, y = (6.0, y + _LINE) if x + room > width else (x, y)
            parts += [f'<circle cx="{x + 5:.0f}" cy="{y - 4}" r="5" fill="{colour}"/>', text(x + 14, y, name)]
            x += room
        for position, plot in enumerate(self.plots):
            row, column = divmod(position, self.columns)
            parts.append(plot.svg(column * across, y + _MARGIN + row * down))
        width, height = width + 2 * _MARGIN, y + 2 * _MARGIN + (row + 1) * down
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
            f'viewBox="0 0 {width} {height}" {FONT}><rect width="100%" height="100%" fill="#fff"/>'
            f'<g transform="translate({_MARGIN},{_MARGIN // 2})">{"".join(parts)}</g></svg>'
        )


class Svg(str):
    """The text of an SVG file. A notebook shows it as the picture."""

    __slots__ = ()

    def _repr_svg_(self) -> str:
        return str(self)
