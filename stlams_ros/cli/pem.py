"""`stlams pem`: fit a perception error model to a detector log, or score one on a log."""

import argparse
import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from stlams_ros.driving.perception.catalogue import load_model
from stlams_ros.driving.perception.geometry import FEATURES
from stlams_ros.driving.perception.log import INTERVALS, DetectorLog, read_log
from stlams_ros.driving.perception.model import Model
from stlams_ros.driving.perception.model_file import model_bytes
from stlams_ros.driving.perception.quality import describe_score, score_model
from stlams_ros.driving.perception.settings import FITTED_KINDS, MODEL_NAMES, PerceptionSettings
from stlams_ros.errors import InputError, RunError
from stlams_ros.extras import require
from stlams_ros.json_text import to_json
from stlams_ros.results.storage import sync

if TYPE_CHECKING:
    from stlams_ros.driving.perception.pyro_gps import Progress

_DATA_HELP = (
    "a CSV file with the columns x, y, yaw, length, width, detected, error_x, error_y, error_yaw, "
    "and optionally height, visibility, time and track"
)
_MIN_DETECTIONS = 10
_MIN_PAIRS = 10
_FEW_ROWS = 1000
_FEW_TRACKS = 100
_PICTURES = (".png", ".svg", ".pdf")
_NO_TRACKS = (
    "the columns 'time' and 'track', which the log lacks. "
    "If each vehicle has an exact size of its own, --tracks-by-size can recover them."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    fit = actions.add_parser("fit", help="fit a model, and report its quality on held-out rows")
    score = actions.add_parser("score", help="report how well a model describes a log")
    for action in (fit, score):
        action.add_argument("data", type=Path, metavar="DATA", help=_DATA_HELP)
        action.add_argument("--json", action="store_true", help="print the report as JSON")
        action.add_argument(
            "--tracks-by-size",
            type=float,
            metavar="SECONDS",
            help="take boxes of the same exact size as one track, in frames so far apart",
        )
        action.add_argument(
            "--skip-aligned",
            type=float,
            default=0.0,
            metavar="RAD",
            help="leave out boxes that are turned by less than this from either axis; "
            "a model so fitted detects whatever the yaw",
        )
    fit.add_argument("--out", type=Path, required=True, metavar="MODEL", help="the file to write")
    fit.add_argument("--force", action="store_true", help="replace MODEL if it exists")
    fit.add_argument(
        "--model",
        choices=FITTED_KINDS,
        help="the kind (default: persistent for a log with tracks, else gaussian)",
    )
    fit.add_argument("--seed", type=int, default=0, metavar="S", help="fixes the fit (default: 0)")
    fit.add_argument(
        "--held-out",
        type=float,
        default=0.2,
        metavar="SHARE",
        help="share of the tracks or rows, in ten blocks, kept for the report (default: 0.2)",
    )
    score.add_argument(
        "--model",
        default="gaussian",
        help=f"{', '.join(MODEL_NAMES)}, or a file from `pem fit` (default: gaussian)",
    )
    score.add_argument(
        "--held-out",
        type=float,
        default=1.0,
        metavar="SHARE",
        help="score only the blocks that `pem fit` holds out at this share (default: all rows)",
    )
    score.add_argument(
        "--within", type=float, default=math.inf, metavar="METRES", help="score only boxes so near"
    )
    score.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"draw the dropouts and the autocorrelation ({', '.join(_PICTURES)})",
    )


def run(arguments: argparse.Namespace) -> int:
    report, heading = _fit(arguments) if arguments.action == "fit" else _score(arguments)
    for warning in report["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print(to_json(report) if arguments.json else f"{heading}\n{describe_score(report)}")
    return 0


def _score(arguments: argparse.Namespace) -> tuple[dict[str, Any], str]:
    if not 0 < arguments.held_out <= 1:
        raise InputError(f"--held-out must be above 0 and at most 1, not {arguments.held_out:g}.")
    if not arguments.model:
        raise InputError(f"--model is empty. Give a file, or one of {', '.join(MODEL_NAMES)}.")
    if not arguments.within > 0:
        raise InputError(f"--within must be above 0, not {arguments.within:g}.")
    if arguments.plot and arguments.plot.suffix.lower() not in _PICTURES:
        raise InputError(f"{arguments.plot}: a plot's name ends in one of {', '.join(_PICTURES)}.")
    model = load_model(PerceptionSettings(model=arguments.model))
    log, warnings = _read(arguments, "--plot" if arguments.plot else None)
    near = np.hypot(log.features[:, 0], log.features[:, 1]) <= arguments.within
    log = log.take(log.held_out(arguments.held_out) & near & ~log.aligned(arguments.skip_aligned))
    if not len(log):
        raise InputError(f"{arguments.data}: --held-out, --within or --skip-aligned leaves no row.")
    if model.persistence and not log.tracks and not warnings:
        warnings.append(f"To score how misses and errors persist takes {_NO_TRACKS}")
    warnings += _absent(model, log)
    report = {"model": arguments.model, **score_model(model, log), "warnings": warnings}
    heading = f"Model {arguments.model} on {arguments.data}"
    if arguments.plot:
        _plot(report["persistence"], heading, arguments.plot)
    return report, heading


def _read(arguments: argparse.Namespace, needs_tracks: str | None) -> tuple[DetectorLog, list[str]]:
    """Return the log, and a warning if it has tracks that are faulty but not needed."""
    path, interval = arguments.data, arguments.tracks_by_size
    if not 0 <= arguments.skip_aligned < math.pi / 4:
        raise InputError(
            f"--skip-aligned must be from 0 to below pi / 4 rad, not {arguments.skip_aligned:g}."
        )
    if interval is not None:
        if not INTERVALS[0] <= interval <= INTERVALS[1]:
            raise InputError(
                f"--tracks-by-size must be from {INTERVALS[0]:g} to {INTERVALS[1]:g} s, "
                f"not {interval:g}."
            )
        return read_log(path, tracks=False).with_tracks_by_size(interval), []
    try:
        log = read_log(path)
    except InputError as error:
        if needs_tracks or not os.path.isfile(path):  # noqa: PTH113 (a pipe is read only once)
            raise
        return read_log(path, tracks=False), [f"'time' and 'track' are ignored: {error}"]
    if needs_tracks and not log.tracks:
        raise InputError(f"{path}: {needs_tracks} takes {_NO_TRACKS}")
    return log, []


def _plot(score: dict[str, Any], title: str, path: Path) -> None:
    from stlams_ros.driving.perception.track_plot import plot_tracks

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        plot_tracks(score, title).savefig(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write the plot: {error.strerror}.") from None


def _absent(model: Model, log: DetectorLog) -> list[str]:
    return [
        f"The model reads '{name}', which the log lacks. It is taken as {log.features[0, i]:g}."
        for i, name in enumerate(FEATURES)
        if model.coverage and model.coverage.logged[i] and not log.logged[i]
    ]


def _fit(arguments: argparse.Namespace) -> tuple[dict[str, Any], str]:
    if not 0 <= arguments.held_out <= 0.9:
        raise InputError(f"--held-out must be from 0 to 0.9, not {arguments.held_out:g}.")
    if not 0 <= arguments.seed < 2**63:
        raise InputError(f"--seed must be from 0 to 2^63 - 1, not {arguments.seed}.")
    needs_tracks = "a persistent model" if arguments.model == "persistent" else None
    log, warnings = _read(arguments, needs_tracks)
    kind = arguments.model or ("persistent" if log.tracks else "gaussian")
    used = ~log.aligned(arguments.skip_aligned)
    held_out = used & log.held_out(arguments.held_out)
    training = log.take(used & ~held_out)
    warnings += _check_training(arguments.data, training)
    if kind == "persistent":
        warnings += _check_tracks(arguments.data, training)
    _check_destination(arguments.out, arguments.data, arguments.force)
    require("pyro", "pem")
    from stlams_ros.driving.perception.fitting import fit_model

    with _progress_bar() as progress:
        read_yaw = not arguments.skip_aligned
        model = fit_model(log, used & ~held_out, kind, arguments.seed, progress, read_yaw)
    _save(model, arguments.out, arguments.force)
    if not held_out.any():
        warnings.append("No row was held out, so these figures flatter the model.")
    report = {
        "model": str(arguments.out),
        "kind": kind,
        "training_rows": len(training),
        "held_out": bool(held_out.any()),
        **score_model(model, log.take(held_out) if held_out.any() else training),
        "warnings": warnings,
    }
    rows = "held-out" if held_out.any() else "same"
    return report, (
        f"Wrote a {kind} model to {arguments.out}, fitted on {len(training):,} rows. "
        f"Its quality on the {rows} rows:"
    )


def _check_training(path: Path, training: DetectorLog) -> list[str]:
    """Refuse rows that cannot be fitted. Return warnings about those that hardly can."""
    detections = int(training.detected.sum())
    if detections < _MIN_DETECTIONS:
        raise InputError(
            f"{path}: a fit needs at least {_MIN_DETECTIONS} detections, and the "
            f"{len(training):,} rows that are not held out have {detections}."
        )
    warnings = []
    if detections == len(training):
        warnings.append(
            "The log has no misses, so the model will hardly ever miss. "
            "A log needs a row for every true vehicle, also the undetected ones."
        )
    if len(training) < _FEW_ROWS:
        warnings.append(f"{len(training)} rows say little about the rare errors of a detector.")
    return warnings


def _check_tracks(path: Path, training: DetectorLog) -> list[str]:
    assert training.tracks is not None
    pairs, tracks = (training.tracks.later(1) >= 0).sum(), len(np.unique(training.tracks.track))
    if pairs < _MIN_PAIRS:
        raise InputError(
            f"{path}: a persistent model needs at least {_MIN_PAIRS} pairs of neighbouring frames, "
            f"and the tracks that are not held out have {pairs}. Try --model heavy-tailed."
        )
    if tracks < _FEW_TRACKS:
        return [f"{tracks} tracks say little about the misses and errors that last."]
    return []


def _check_destination(path: Path, data: Path, force: bool) -> None:
    """Find out before the fit, and not after it, that the model cannot be written."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: this is a folder. --out names the model's file.")
        if path.exists() and path.samefile(data):
            raise InputError(f"{path}: this is the log itself. Choose another name for the model.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: this is not a regular file. Choose another name.")
        if os.path.lexists(path) and not force:
            raise InputError(f"{path}: the file exists. Choose another name, or add --force.")
        path.parent.mkdir(parents=True, exist_ok=True)
        _draft(path).touch()
        _draft(path).unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot write the model: {error.strerror}.") from None


def _draft(path: Path) -> Path:
    return path.with_name(f"{path.name}.{os.getpid()}.new")


def _save(model: Model, path: Path, force: bool) -> None:
    """Write beside `path` and then rename, so that an older model survives any failure."""
    draft = _draft(path)
    try:
        draft.write_bytes(model_bytes(model))
        sync(draft)
        if os.path.lexists(path) and not force:
            raise RunError(f"{path} appeared during the fit, so the new model is in {draft}.")
        draft.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise RunError(f"{path}: cannot write the model: {error.strerror}.") from None


@contextlib.contextmanager
def _progress_bar() -> Iterator["Progress"]:
    from tqdm import tqdm

    interval = 0.1 if sys.stderr.isatty() else 10.0
    with tqdm(file=sys.stderr, leave=False, delay=1, mininterval=interval, unit="step") as bar:

        def show(part: str, done: int, total: int) -> None:
            bar.set_description_str(f"Fitting {part}", refresh=False)
            bar.total = total
            bar.update(done - bar.n)

        yield show
