"""Cross-validate the fit of the shipped `persistent` model on the nuScenes table. Takes 5 minutes.

Each fifth of the tracks is held out of one fit. Long dropouts cluster in a few scenes, so the
sampling error is taken from how the five differ, not from the model.
"""

import argparse
from pathlib import Path

import numpy as np

from stlams_ros.driving.perception import PerceptionSettings
from stlams_ros.driving.perception.catalogue import load_model
from stlams_ros.driving.perception.fitting import fit_model
from stlams_ros.driving.perception.log import read_log
from stlams_ros.driving.perception.quality import score_model

FOLDS, INTERVAL, ALIGNED, NEAR = 5, 0.5, 0.15, 40.0
CURVES = {
    "dropouts": (1, 2, 3),
    "missed_throughout": (0.5, 1, 2, 3),
    "autocorrelation_x": (0.5, 3),
    "autocorrelation_y": (0.5, 3),
}


def figures(score: dict) -> dict[str, tuple[float, float]]:
    """Return each figure as predicted and as observed."""
    over_time = score["persistence"]
    points = {name: over_time[name] for name in ("miss_after_miss", "miss_after_detection")}
    for name, seconds in CURVES.items():
        points |= {
            f"{name}, {p['seconds']} s": p for p in over_time[name] if p["seconds"] in seconds
        }
    return {name: (point["predicted"], point["observed"]) for name, point in points.items()}


def report(title: str, persistent: list[dict], independent: list[dict]) -> None:
    print(f"\n| {title} | persistent | heavy-tailed | observed | error of the difference |")
    print("|---|---|---|---|---|")
    for name in ("auc", "log_loss", "position_nll"):
        means = (np.mean([score[name] for score in scores]) for scores in (persistent, independent))
        print(f"| {name} | {' | '.join(f'{mean:.3f}' for mean in means)} | | |")
    for name in figures(persistent[0]):
        predicted, observed = np.transpose([figures(score)[name] for score in persistent])
        other = np.mean([figures(score)[name][0] for score in independent])
        error = np.std(predicted - observed, ddof=1) / np.sqrt(FOLDS)
        cells = (f"{value:.4f}" for value in (predicted.mean(), other, observed.mean(), error))
        print(f"| {name} | {' | '.join(cells)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="nuscenes_pointpillars.csv")
    log = read_log(parser.parse_args().table).with_tracks_by_size(INTERVAL)
    used, near = ~log.aligned(ALIGNED), np.hypot(*log.features[:, :2].T) <= NEAR
    folds = [log.held_out((k + 1) / FOLDS) & ~log.held_out(k / FOLDS) for k in range(FOLDS)]
    models = [
        fit_model(log, used & ~fold, "persistent", 0, lambda *_: None, read_yaw=False)
        for fold in folds
    ]
    independent = load_model(PerceptionSettings(model="heavy-tailed"))
    for title, rows in ((f"within {NEAR:g} m", used & near), ("at any range", used)):
        parts = [log.take(rows & fold) for fold in folds]
        scores = [score_model(model, part) for model, part in zip(models, parts, strict=True)]
        report(title, scores, [score_model(independent, part) for part in parts])


if __name__ == "__main__":
    main()
