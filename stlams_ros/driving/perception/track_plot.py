"""The plot of `stlams pem score`. It uses no pyplot, so it needs no display."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

_PANELS = {
    "dropouts": ("Dropouts after a detection", "length, s", "chance of one at least so long, %"),
    "missed_throughout": ("Missed throughout", "length, s", "share of all stretches so long, %"),
    "autocorrelation_x": ("Errors in x", "lag, s", "rank correlation"),
    "autocorrelation_y": ("Errors in y", "lag, s", "rank correlation"),
}
_BLUE = "#0072B2"


def plot_tracks(score: dict[str, Any], title: str) -> Figure:
    """Draw the report of `score_tracks`: the model's curves, and the log's points on them."""
    figure = Figure(figsize=(9, 7.5), layout="constrained")
    figure.suptitle(title, parse_math=False, wrap=True)
    panels = figure.subplots(2, 2).ravel()
    for axes, (name, (heading, across, up)) in zip(panels, _PANELS.items(), strict=True):
        unit = 100 if up.endswith("%") else 1
        seconds = [point["seconds"] for point in score[name]]
        observed, predicted, sd = (
            unit * np.array([point[key] for point in score[name]])
            for key in ("observed", "predicted", "sd")
        )
        band = predicted - 2 * sd, predicted + 2 * sd
        axes.fill_between(seconds, *band, color=_BLUE, alpha=0.2, label="± 2 sampling errors")
        axes.plot(seconds, predicted, color=_BLUE, label="the model")
        axes.plot(seconds, observed, "o", color="black", label="the log", clip_on=False)
        axes.axhline(0, color="0.6", linewidth=0.8)
        axes.set(title=heading, xlabel=across, ylabel=up, xlim=(0, None))
        if unit == 100:
            axes.set_ylim(bottom=0)
    panels[0].legend(reverse=True, frameon=False)
    return figure
