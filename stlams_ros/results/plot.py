"""Draws signals and robustness over time, with the violations marked."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stlams_ros.errors import InputError

_SUFFIXES = (".png", ".svg", ".pdf")
_MAX_PANELS = 16
_COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#7a5195", "#8c6d31", "#222222")
_OTHERS, _BROKEN = "#c4c4c4", "#d62728"
_STRIPS = 2000  # more than a plot has pixels across
_LONGEST_TITLE = 110


class Curve(NamedTuple):
    name: str
    times: np.ndarray
    values: np.ndarray
    broken: np.ndarray


class Panel(NamedTuple):
    title: str
    curves: list[Curve]
    is_robustness: bool = False


def check_path(path: Path) -> None:
    """Refuse before the work what `draw` would refuse after it."""
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--plot {path}: the name must end in one of {', '.join(_SUFFIXES)}")
    if not path.parent.is_dir():
        raise InputError(f"--plot {path}: there is no folder {path.parent}")


def draw(path: Path, title: str, panels: list[Panel]) -> None:
    """Stack the panels over one time axis. Of very many, the last are drawn."""
    from matplotlib.figure import Figure  # slow to import
    from matplotlib.lines import Line2D

    title = " ".join(title.split())
    title = title if len(title) <= _LONGEST_TITLE else title[:_LONGEST_TITLE] + "..."
    if len(panels) > _MAX_PANELS:
        title += f"\n(the last {_MAX_PANELS} of {len(panels)} panels)"
        panels = panels[-_MAX_PANELS:]
    figure = Figure(figsize=(10, 1.2 + 1.7 * len(panels)), layout="constrained")
    figure.suptitle(_as_text(title), fontsize=11)
    axes = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    colours, others = _colours(panels)
    for axis, panel in zip(axes, panels, strict=True):
        _draw_panel(axis, panel, colours)
    axes[-1].set_xlabel("time [s]")
    keys = [Line2D([], [], color=c, label=_as_text(name)) for name, c in colours.items() if name]
    if others:
        keys.append(Line2D([], [], color=_OTHERS, label=f"{others:,} more"))
    if any(curve.broken.any() for panel in panels for curve in panel.curves):
        keys.append(Line2D([], [], color=_BROKEN, marker="o", ms=4, ls="", label="violation"))
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False)
    try:
        figure.savefig(path, dpi=120)
    except OSError as error:
        raise InputError(f"--plot {path}: it cannot be written: {error.strerror}") from None


def _as_text(text: str) -> str:
    return text.replace("$", r"\$")  # or matplotlib would read it as mathematics


def _colours(panels: list[Panel]) -> tuple[dict[str, str], int]:
    """Give the colours to all, or else to the worst offenders. Also return how many get none."""
    worst: dict[str, float] = {}
    for curve in (curve for panel in panels if panel.is_robustness for curve in panel.curves):
        least = curve.values[curve.broken].min(initial=np.inf)
        worst[curve.name] = min(worst.get(curve.name, np.inf), least)
    names = list(worst)
    if len(names) > len(_COLOURS):
        names = sorted((name for name in names if worst[name] < np.inf), key=worst.__getitem__)
    colours = dict(zip(names, _COLOURS, strict=False))
    return colours, len(worst) - len(colours)


def _draw_panel(axis: Any, panel: Panel, colours: dict[str, str]) -> None:
    axis.set_title(_as_text(panel.title), loc="left", fontsize=10)
    axis.grid(color="#eeeeee")
    axis.set_axisbelow(True)
    everything = np.concatenate([curve.values for curve in panel.curves])
    finite = everything[np.isfinite(everything)]
    only_infinite = not len(finite)
    if panel.is_robustness or only_infinite:
        axis.axhline(0, color="black", linewidth=0.7)
        finite = np.append(finite, 0)
    room = 0.15 * (np.ptp(finite) or 1)
    edges = finite.min() - room, finite.max() + room
    if only_infinite:
        axis.set_yticks(edges, ["-inf", "inf"])
    elif np.isinf(everything).any():
        axis.set_title("infinite values are drawn at the edge", loc="right", fontsize=8)
    for curve in panel.curves:
        shown = _extremes(curve) if len(curve.times) > _STRIPS else slice(None)
        times, values = curve.times[shown], np.clip(curve.values[shown], *edges)
        broken, colour = curve.broken[shown], colours.get(curve.name, _OTHERS)
        axis.plot(
            times, values, color=colour, linewidth=1.2, drawstyle="steps-post",
            marker="." if len(times) == 1 else "", zorder=1 if colour == _OTHERS else 2,
        )  # fmt: skip
        if panel.is_robustness or len(panel.curves) == 1:  # or the marks would hide the signals
            axis.plot(times[broken], values[broken], "o", color=_BROKEN, markersize=3, zorder=3)
        if len(panel.curves) == 1:
            axis.fill_between(
                np.append(times, times[-1]).repeat(2)[1:-1], 0, 1, where=broken.repeat(2),
                color=_BROKEN, alpha=0.12, linewidth=0, transform=axis.get_xaxis_transform(),
            )  # fmt: skip


def _extremes(curve: Curve) -> np.ndarray:
    """Choose from each strip of a long curve its least, its greatest and a broken value."""
    count = len(curve.times)
    width = -(-count // _STRIPS)
    strips = np.minimum(np.arange(width * _STRIPS), count - 1).reshape(_STRIPS, width)
    values = curve.values[strips]
    columns = (values.argmin(axis=1), values.argmax(axis=1), curve.broken[strips].argmax(axis=1))
    return np.unique([strips[np.arange(_STRIPS), column] for column in columns])
