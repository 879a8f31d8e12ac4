"""Charts as inline SVG.

They are drawn here, not by matplotlib, whose import alone takes longer than the whole report.
Their look is in ``report.css``; a mark has only a class.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from selenodesy._arrays import Floats, Ints

WIDTH = 940
_LEFT, _RIGHT, _TOP, _BOTTOM = 64, 30, 24, 26
# Calendar steps as NumPy's unit, a count of it, and the unit that labels are cut to.
_CALENDAR = (
    *(("s", count, "s") for count in (1, 5, 15)),
    *(("m", count, "m") for count in (1, 5, 15)),
    *(("h", count, "m") for count in (1, 3, 6, 12)),
    *(("D", count, "D") for count in (1, 2, 7, 14)),
    *(("M", count, "M") for count in (1, 2, 3, 6)),
    *(("Y", count, "Y") for count in (1, 2, 5, 10, 20, 50, 100)),
)


@dataclass(frozen=True)
class Axis:
    """A range of values, and labelled ticks in it."""

    low: float
    high: float
    ticks: Sequence[tuple[float, str]]

    @classmethod
    def linear(cls, low: float, high: float, most: int = 5) -> Axis:
        """An axis with round ticks and a small margin."""
        margin = 0.04 * (high - low) or abs(high) * 0.1 or 1.0
        low, high = low - margin, high + margin
        step = round_above((high - low) / most)
        values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
        return cls(low, high, [(value, f"{value:.10g}") for value in values.tolist()])

    @classmethod
    def decades(cls, exponents: Floats) -> Axis:
        """An axis of base-10 logarithms."""
        low, high = int(np.floor(exponents.min())), int(np.floor(exponents.max())) + 1
        powers = range(low, high + 1, -((low - high) // 7))
        return cls(low, high, [(power, f"1e{power}") for power in powers])

    @classmethod
    def calendar(cls, seconds: Floats, most: int = 6) -> Axis:
        """An axis of instants, given as by `seconds_of`."""
        margin = max(0.015 * np.ptp(seconds), 2.0)
        low, high = seconds.min() - margin, seconds.max() + margin
        ends = np.array([low, high]).astype(np.int64).astype("datetime64[s]")
        for unit, count, shown in _CALENDAR:
            first, last = ends.astype(f"datetime64[{unit}]").astype(np.int64).tolist()
            if last - first <= count * (most if shown in "sm" else most + 3):
                break
        steps = np.arange(first // count + 1, last // count + 1) * count
        instants = steps.astype(f"datetime64[{unit}]")
        labels = [text.replace("T", " ") for text in instants.astype(f"M8[{shown}]").astype(str)]
        return cls(low, high, list(zip(seconds_of(instants).tolist(), labels, strict=True)))

    def share(self, values: Floats | float) -> Floats:
        """Where values lie along the axis, from 0 to 1. Those beyond it are put on its ends."""
        return np.clip((np.asarray(values) - self.low) / (self.high - self.low), 0, 1)


def seconds_of(instants: NDArray[np.datetime64]) -> Floats:
    """Seconds since 1970."""
    return instants.astype("datetime64[ms]").astype(np.int64) / 1e3


def round_above(value: float) -> float:
    """The least of 1, 2 or 5 times a power of ten that is not below a positive value."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(next(n * power for n in (1, 2, 5, 10) if n * power >= value * (1 - 1e-9)))


def one_per_cell(xy: Floats, cell: float) -> tuple[Ints, Ints]:
    """The first row in each square of a picture, and each row's place among those."""
    column, row = np.floor(xy / cell).astype(np.int64).T
    _, first, which = np.unique(column * 2**20 + row, return_index=True, return_inverse=True)
    return first, which


class Drawing:
    """An SVG picture, in pixels from its top left. All text in it is escaped."""

    def __init__(self, description: str, width: int, height: int) -> None:
        self.description, self.width, self.height = description, width, height
        self._parts: list[Markup] = []

    def add(self, tag: str, style: str, *, text: str = "", tip: str = "", **places: Any) -> None:
        """An element of the class ``style``, with text inside it or a tooltip on it."""
        attributes = Markup("").join(
            Markup(' {}="{}"').format(name, f"{value:.1f}" if isinstance(value, float) else value)
            for name, value in places.items()
        )
        inside = Markup("<title>{}</title>").format(tip) if tip else text
        template = Markup('<{0} class="{1}"{2}>{3}</{0}>')
        self._parts.append(template.format(tag, style, attributes, inside))

    def path(self, xy: Floats, style: str) -> None:
        """A line through these places, broken where one is NaN."""
        drawn = np.isfinite(xy.sum(axis=1))
        verbs = np.where(np.append(False, drawn[:-1]), "L", "M")[drawn]
        steps = (f"{v}{x:.1f} {y:.1f}" for v, (x, y) in zip(verbs, xy[drawn].tolist(), strict=True))
        self.add("path", style, d="".join(steps))

    def specks(self, xy: Floats, style: str, decimals: int = 1) -> None:
        """Round marks, as one path of lines with no length."""
        if len(xy):
            marks = (f"M{x:g} {y:g}h0" for x, y in xy.round(decimals).tolist())
            self.add("path", f"specks {style}", d="".join(marks))

    def svg(self) -> Markup:
        template = Markup('<svg viewBox="0 0 {} {}" role="img" aria-label="{}">{}</svg>')
        return template.format(
            self.width, self.height, self.description, Markup("").join(self._parts)
        )


class Chart(Drawing):
    """A drawing with two axes, whose marks are placed by value."""

    def __init__(
        self, title: str, x: Axis, y: Axis, *, width: int = WIDTH, height: int = 190
    ) -> None:
        super().__init__(title, width, height)
        self.x, self.y = x, y
        self._left = _LEFT if y.ticks else 4
        self.add("text", "heading", text=title, x=self._left, y=14)
        for value, label in y.ticks:
            (_, level), _ = ends = self.at(np.array([x.low, x.high]), value)
            self.path(ends, "grid zero" if label == "0" else "grid")
            self.add("text", "tick end", text=label, x=_LEFT - 8, y=level + 4)
        for value, label in x.ticks:
            (right, _), _ = ends = self.at(value, np.array([y.low, y.high]))
            self.path(ends, "grid")
            self.add("text", "tick middle", text=label, x=right, y=height - 9)

    def at(self, x: Floats | float, y: Floats | float) -> Floats:
        """Pixels, (n, 2), of values."""
        across = self._left + self.x.share(x) * (self.width - self._left - _RIGHT)
        down = self.height - _BOTTOM - self.y.share(y) * (self.height - _TOP - _BOTTOM)
        return np.column_stack(np.broadcast_arrays(across, down))

    def line(self, x: Floats, y: Floats, style: str) -> None:
        self.path(self.at(x, y), f"line {style}")

    def band(self, x: Floats, low: Floats, high: Floats, style: str) -> None:
        self.path(np.vstack([self.at(x, low), self.at(x, high)[::-1]]), f"band {style}")

    def dots(self, x: Floats, y: Floats, style: str, most: int = 12_000) -> None:
        """Dots. Those that others would hide are left out, so that millions fit in a small file."""
        xy = self.at(x, y)
        xy = xy[np.isfinite(xy).all(axis=1)]
        cell = 1.0
        while len(xy := xy[one_per_cell(xy, cell)[0]]) > most:
            cell += 1
        self.specks(xy, style)
