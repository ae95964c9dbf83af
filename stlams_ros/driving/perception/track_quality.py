"""How well a model describes a log over time: its dropouts, and its errors' autocorrelation.

The model drives along the log's own tracks many times, and each figure is taken from those drives
just as from the log. So gaps and short tracks bear on both alike, and the spread between the drives
is the sampling error that the log's figure has if the model is right.
"""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import njit
from scipy.stats import rankdata

from stlams_ros.driving.perception.log import DetectorLog
from stlams_ros.driving.perception.model import Model
from stlams_ros.driving.perception.persistence import FRAME, Persistence, frame_at
from stlams_ros.driving.perception.tracks import LogTracks

_SECONDS = (0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
_MAX_ROWS = 200_000
_SIMULATED_ROWS, _DRIVES = 2_000_000, (20, 200)
_MIN_PAIRS = 10
_CURVES = {
    "dropouts": "after a detection, a dropout of at least",
    "missed_throughout": "missed in every frame of",
    "autocorrelation_x": "rank correlation of error_x after",
    "autocorrelation_y": "rank correlation of error_y after",
}


def score_tracks(model: Model, log: DetectorLog) -> dict[str, Any]:
    """Return the `persistence` part of the report. A figure that the log cannot give is NaN."""
    assert log.tracks is not None
    log = log.take(log.tracks.order[:_MAX_ROWS])
    tracks = log.tracks
    assert tracks is not None
    lags = sorted({1, *(max(1, round(seconds / tracks.interval)) for seconds in _SECONDS)})
    later = [tracks.later(lag) for lag in lags]
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # of figures that are NaN in every drive
        observed = _figures(log.detected, log.errors, lags, later)
        drives = [_figures(*drive, lags, later) for drive in _drives(model, log, tracks)]
        figures = {
            name: [
                {"observed": seen, "predicted": np.nanmean(drawn), "sd": np.nanstd(drawn, ddof=1)}
                for seen, *drawn in zip(values, *(drive[name] for drive in drives), strict=True)
            ]
            for name, values in observed.items()
        }
    return {
        "tracks": len(np.unique(tracks.track)),
        "interval": tracks.interval,
        "pairs": int((later[0] >= 0).sum()),
        "miss_after_miss": figures["miss_after_miss"][0],
        "miss_after_detection": figures["dropouts"][0],
        **{
            name: [
                {"seconds": lag * tracks.interval, **figure}
                for lag, figure in zip(lags, figures[name], strict=True)
            ]
            for name in _CURVES
        },
    }


def _drives(
    model: Model, log: DetectorLog, tracks: LogTracks
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield detections, and errors where the log has some. The rows are sorted by track."""
    features, probit = model.read(log.features)
    rng, numbers = np.random.default_rng(0), 1 + model.errors.draws
    kept = _correlations(model.persistence, tracks) if model.persistence else None
    for _ in range(int(np.clip(_SIMULATED_ROWS // len(log), *_DRIVES))):
        if model.persistence and kept is not None:
            normals = model.persistence.combine(_autoregress(rng.normal(size=kept.shape), kept))
        else:
            normals = rng.normal(size=(len(log), numbers))
        errors = model.errors.sample(features, normals[:, 1:])
        errors[~log.detected] = np.nan
        yield normals[:, 0] < probit, errors


def _correlations(persistence: Persistence, tracks: LogTracks) -> np.ndarray:
    """Return how much of each part (m, parts, numbers) a row keeps of the row before it."""
    frames = np.diff([frame_at(time) for time in tracks.time - tracks.time.min()], prepend=0)
    fading = np.exp(-FRAME * frames.clip(min=0)[:, None, None] / persistence.times.T)
    kept = np.concatenate([np.ones_like(fading[:, :1]), fading], axis=1)
    kept[np.diff(tracks.track, prepend=-1) != 0] = 0.0
    return kept


@njit(cache=True, nogil=True)
def _autoregress(normals: np.ndarray, kept: np.ndarray) -> np.ndarray:
    for row in range(1, len(normals)):
        for part, number in np.ndindex(normals.shape[1:]):
            r, fresh = kept[row, part, number], normals[row, part, number]
            normals[row, part, number] = (
                r * normals[row - 1, part, number] + math.sqrt(1 - r * r) * fresh
            )
    return normals


def _figures(
    detected: np.ndarray, errors: np.ndarray, lags: list[int], later: list[np.ndarray]
) -> dict[str, list[float]]:
    goes_on = later[0] >= 0
    frames_left = _run_lengths(goes_on)
    misses_next = _run_lengths(goes_on & ~detected[later[0]])
    ranks = rankdata(errors[:, :2], axis=0, nan_policy="omit")
    return {
        "miss_after_miss": [_share(misses_next > 0, ~detected & goes_on)],
        "dropouts": [_share(misses_next >= k, detected & (frames_left >= k)) for k in lags],
        "missed_throughout": [
            _share(~detected & (misses_next >= k - 1), frames_left >= k - 1) for k in lags
        ],
        "autocorrelation_x": [_correlation(ranks[:, 0], rows) for rows in later],
        "autocorrelation_y": [_correlation(ranks[:, 1], rows) for rows in later],
    }


def _run_lengths(flags: np.ndarray) -> np.ndarray:
    """Return how many flags in a row are set, from each one on. The last is never set."""
    stops = np.flatnonzero(~flags)
    return np.repeat(stops, np.diff(stops, prepend=-1)) - np.arange(len(flags))


def _share(events: np.ndarray, among: np.ndarray) -> float:
    return float((events & among).sum() / among.sum())


def _correlation(values: np.ndarray, later: np.ndarray) -> float:
    both = (later >= 0) & ~np.isnan(values + values[later])
    if both.sum() < _MIN_PAIRS:
        return math.nan
    return float(np.corrcoef(values[both], values[later[both]])[0, 1])


def describe_tracks(score: dict[str, Any]) -> str:
    """Return the report of `score_tracks` as text."""
    lines = [
        f"Over time, on {score['tracks']:,} tracks with {score['pairs']:,} pairs of frames "
        f"{score['interval']:.3g} s apart",
        f"{'predicted ± sampling error':>66}   observed",
        _line("a miss after a miss", score["miss_after_miss"], ".2%"),
        _line("a miss after a detection", score["miss_after_detection"], ".2%"),
    ]
    for name, words in _CURVES.items():
        form = ".2f" if name.startswith("autocorrelation") else ".2%"
        lines.append(f"  {words}")
        lines += [_line(f"{point['seconds']:8.3g} s", point, form) for point in score[name]]
    return "\n".join(lines)


def _line(words: str, figure: dict[str, float], form: str) -> str:
    predicted, sd, observed = (
        "none" if math.isnan(figure[key]) else format(figure[key], form)
        for key in ("predicted", "sd", "observed")
    )
    return f"  {words:<46}{predicted:>9} ± {sd:>6}{observed:>11}"
