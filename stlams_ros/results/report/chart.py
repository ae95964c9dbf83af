"""Line charts as inline SVG. Importing matplotlib would take longer than a short run samples."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stlams_ros.results.report.markup import Markup, number, power_of_ten, tag

_LEFT, _RIGHT, _TOP, _BOTTOM = 52, 14, 10, 38  # px around the plot
_TICKS = 4
_NAMES, _LETTERS = 8, 36  # that fit along an axis
_LARGEST = 1e100  # beyond this a value is drawn as infinite


class Axis(NamedTuple):
    label: str
    low: float
    high: float
    log: bool = False
    whole: bool = False  # ticks only at whole numbers
    names: Sequence[str] = ()  # of the values 0, 1 and so on, in place of numbers

    @classmethod
    def around(cls, label: str, values: Iterable[float], whole: bool = False) -> "Axis":
        """Return a linear axis that holds all finite values."""
        finite = [float(value) for value in values if abs(value) < _LARGEST] or [0.0]
        low, high = min(finite), max(finite)
        if high - low <= 1e-9 * max(abs(high), 1e-200):
            high = low + max(abs(low), 1.0)
        return cls(label, low, high, whole=whole)

    @classmethod
    def decades(cls, label: str, lowest: float, highest: float = 1.0) -> "Axis":
        top = math.ceil(math.log10(highest))
        return cls(label, 10.0 ** min(math.floor(math.log10(lowest)), top - 1), 10.0**top, log=True)

    def padded(self) -> "Axis":
        room = 0.06 * (self.high - self.low)
        return self._replace(low=self.low - room, high=self.high + room)

    def share(self, values: np.ndarray | float) -> np.ndarray:
        """Return how far along the axis the values lie, from 0 to 1."""
        values = np.clip(values, self.low, self.high)
        if self.log:
            return np.log(values / self.low) / math.log(self.high / self.low)
        return (values - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        if self.names:
            named = list(enumerate(self.names))[:: math.ceil(len(self.names) / _NAMES)]
            room = _LETTERS // len(named)
            return [
                (at, name if len(name) <= room else f"{name[: room - 1]}…") for at, name in named
            ]
        if self.log:
            low, high = round(math.log10(self.low)), round(math.log10(self.high))
            exponents = range(high, low - 1, -math.ceil((high - low) / (_TICKS + 1)))
            return [(10.0**e, power_of_ten(e) if e else "1") for e in exponents]
        rough = max((self.high - self.low) / _TICKS, float(self.whole))
        decade = 10.0 ** math.floor(math.log10(rough))
        step = decade * next(factor for factor in (1, 2, 5, 10) if 1.3 * factor * decade >= rough)
        multiples = range(math.ceil(self.low / step), math.floor(self.high / step + 1e-9) + 1)
        return [(i * step, number(i * step, 4 if step >= 1e-3 else 2)) for i in multiples]


class Chart:
    """Add marks, then call `svg`. A mark's `style` is a class in style.css."""

    def __init__(self, x: Axis, y: Axis, width: int = 300, height: int = 200) -> None:
        self._x, self._y, self._width, self._height = x, y, width, height
        self._marks: list[Markup] = []

    def line(self, xs: np.ndarray, ys: np.ndarray, style: str) -> None:
        points = np.column_stack([self._across(xs), self._up(ys)]).round(1)
        text = " ".join(f"{x},{y}" for x, y in points.tolist())
        self._marks.append(tag("polyline", points=text, class_=style))

    def dot(self, x: float, y: float, style: str, radius: float = 4) -> None:
        self._marks.append(tag("circle", cx=self._at(x), cy=self._level(y), r=radius, class_=style))

    def bar(self, xs: tuple[float, float], ys: tuple[float, float], style: str) -> None:
        left, top = self._at(xs[0]), self._level(ys[1])
        width, height = round(self._at(xs[1]) - left, 1), round(self._level(ys[0]) - top, 1)
        self._marks.append(tag("rect", x=left, y=top, width=width, height=height, class_=style))

    def band(self, low: float, high: float, style: str) -> None:
        """Fill the plot's width between two values of y."""
        self.bar((self._x.low, self._x.high), (low, high), style)

    def upright(self, x: float, low: float, high: float, style: str) -> None:
        self.line(np.array([x, x]), np.array([low, high]), style)

    def figure(self, title: str, caption: str) -> Markup:
        return tag("figure", tag("h2", title), self.svg(title), tag("figcaption", caption))

    def svg(self, description: str) -> Markup:
        right, bottom = self._width - _RIGHT, self._height - _BOTTOM
        frame = []
        for value, text in self._y.ticks():
            y = self._level(value)
            frame.append(tag("line", x1=_LEFT, x2=right, y1=y, y2=y, class_="grid"))
            frame.append(tag("text", text, x=_LEFT - 6, y=round(y + 4, 1), text_anchor="end"))
        frame += [tag("text", text, x=self._at(x), y=bottom + 16) for x, text in self._x.ticks()]
        frame.append(tag("line", x1=_LEFT, x2=right, y1=bottom, y2=bottom, class_="axis"))
        frame.append(tag("text", self._x.label, x=(_LEFT + right) // 2, y=self._height - 4))
        turned = f"translate(11 {(_TOP + bottom) // 2}) rotate(-90)"
        frame.append(tag("text", self._y.label, transform=turned))
        return tag(
            "svg",
            frame,
            self._marks,
            viewBox=f"0 0 {self._width} {self._height}",
            role="img",
            aria_label=description,
            text_anchor="middle",
            data_span=right - _LEFT,
        )

    def _across(self, xs: np.ndarray | float) -> np.ndarray:
        return _LEFT + self._x.share(xs) * (self._width - _LEFT - _RIGHT)

    def _up(self, ys: np.ndarray | float) -> np.ndarray:
        return self._height - _BOTTOM - self._y.share(ys) * (self._height - _TOP - _BOTTOM)

    def _at(self, x: float) -> float:
        return round(float(self._across(x)), 1)

    def _level(self, y: float) -> float:
        return round(float(self._up(y)), 1)
