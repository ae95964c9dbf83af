"""How well a model describes a log: discrimination, likelihood and calibration."""

import itertools
import math
from typing import Any

import numpy as np
from scipy.special import ndtr

from stlams_ros.driving.perception.log import DetectorLog
from stlams_ros.driving.perception.model import Model
from stlams_ros.driving.perception.track_quality import describe_tracks, score_tracks

_SMALLEST_CHANCE = 1e-6  # so that one detection beyond a model's reach leaves the log loss finite
_CHANCE_EDGES = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)
_RANGE_EDGES = (0.0, 15.0, 30.0, 45.0, math.inf)
_QUANTILES = (0.5, 0.95, 0.999)
_SIMULATED_ERRORS = 100_000


def score_model(model: Model, log: DetectorLog) -> dict[str, Any]:
    """Return the report of `stlams pem score`. A figure that the log cannot give is NaN."""
    features, probit = model.read(log.features)
    distance = np.hypot(log.features[:, 0], log.features[:, 1])
    chance = ndtr(probit)
    given = np.maximum(np.where(log.detected, chance, 1 - chance), _SMALLEST_CHANCE)
    calibration = _detection_calibration(chance, log.detected)
    gaps = [band["rows"] * abs(band["predicted"] - band["observed"]) for band in calibration]
    seen = log.detected
    return {
        "rows": len(log),
        "detections": int(seen.sum()),
        "auc": area_under_curve(chance, seen),
        "log_loss": float(-np.log(given).mean()),
        "calibration_error": sum(gaps) / len(log),
        "calibration": calibration,
        **_error_scores(model, features[seen], log.errors[seen], distance[seen]),
        "persistence": score_tracks(model, log) if log.tracks else None,
    }


def area_under_curve(chance: np.ndarray, detected: np.ndarray) -> float:
    """Return the chance that a detection outranks a miss, a tie counting half."""
    hits, misses = chance[detected], np.sort(chance[~detected])
    if not len(hits) or not len(misses):
        return math.nan
    below = np.searchsorted(misses, hits, "left") + np.searchsorted(misses, hits, "right")
    return float(below.mean() / (2 * len(misses)))


def _detection_calibration(chance: np.ndarray, detected: np.ndarray) -> list[dict[str, float]]:
    bands = np.digitize(chance, _CHANCE_EDGES[1:-1])
    return [
        {
            "rows": int((bands == band).sum()),
            "predicted": float(chance[bands == band].mean()),
            "observed": float(detected[bands == band].mean()),
        }
        for band in np.unique(bands)
    ]


def _error_scores(
    model: Model, features: np.ndarray, errors: np.ndarray, distance: np.ndarray
) -> dict[str, Any]:
    if not len(errors):
        flips = {"predicted": math.nan, "observed": math.nan}
        return {"position_nll": math.nan, "impossible": 0, "position_error": [], "yaw_flips": flips}
    with np.errstate(all="ignore"):  # a model without noise has no density
        density = model.errors.log_density(features, errors)[:, 0]
    density[np.isnan(density)] = -np.inf
    again = np.tile(np.arange(len(errors)), math.ceil(_SIMULATED_ERRORS / len(errors)))
    normals = np.random.default_rng(0).normal(size=(len(again), model.errors.draws))
    simulated = model.errors.sample(features[again], normals)
    bands = []
    for near, far in itertools.pairwise(_RANGE_EDGES):
        rows = (distance >= near) & (distance < far)
        if rows.any():
            bands.append(
                {
                    "range": [near, far],
                    "rows": int(rows.sum()),
                    "quantiles": _QUANTILES,
                    "predicted": _distance_quantiles(simulated[rows[again]]),
                    "observed": _distance_quantiles(errors[rows]),
                }
            )
    return {
        "position_nll": float(-density.mean()),
        "impossible": int(np.isneginf(density).sum()),
        "position_error": bands,
        "yaw_flips": {"predicted": _flip_rate(simulated), "observed": _flip_rate(errors)},
    }


def _distance_quantiles(errors: np.ndarray) -> list[float]:
    return np.quantile(np.hypot(errors[:, 0], errors[:, 1]), _QUANTILES).tolist()


def _flip_rate(errors: np.ndarray) -> float:
    return float((np.cos(errors[:, 2]) < 0).mean())


def describe_score(score: dict[str, Any]) -> str:
    """Return the report of `score_model` as text."""
    lines = [
        f"Detection, on {score['rows']:,} rows",
        f"  AUC                {_figure(score['auc'], 'needs both detections and misses')}",
        f"  log loss           {score['log_loss']:.3f}",
        f"  calibration error  {score['calibration_error']:.3f}",
        "       rows   predicted   observed",
        *(
            f"  {band['rows']:9,}   {band['predicted']:9.1%}   {band['observed']:8.1%}"
            for band in score["calibration"]
        ),
        f"Errors, on {score['detections']:,} detections",
        f"  position NLL       {_figure(score['position_nll'], 'needs detections')}",
    ]
    if score["impossible"]:
        lines.append(f"  The model gives {score['impossible']:,} of these errors no chance at all.")
    if score["detections"]:
        flips = score["yaw_flips"]
        lines += [
            f"  yaw flips          {flips['predicted']:.1%} predicted, "
            f"{flips['observed']:.1%} observed",
            "  position error in m, predicted / observed",
            "      range in m       rows" + "".join(f"{100 * q:>14g} %" for q in _QUANTILES),
            *map(_error_line, score["position_error"]),
        ]
    if score["persistence"]:
        lines.append(describe_tracks(score["persistence"]))
    return "\n".join(lines)


def _figure(value: float, why_not: str) -> str:
    return f"none ({why_not})" if math.isnan(value) else f"{value:.3f}"


def _error_line(band: dict[str, Any]) -> str:
    near, far = band["range"]
    where = f"{near:g} to {far:g}" if math.isfinite(far) else f"over {near:g}"
    pairs = zip(band["predicted"], band["observed"], strict=True)
    cells = "".join(f"{predicted:.2f} / {observed:.2f}".rjust(16) for predicted, observed in pairs)
    return f"  {where:>14}  {band['rows']:9,}{cells}"
