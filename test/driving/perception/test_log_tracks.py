"""Logs with tracks: reading them, scoring a model over time, and learning the persistence."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, spearmanr
from support.detector import HEADER, car_features
from support.runs import stlams

from stlams_ros.driving.perception import Perception, PerceptionSettings
from stlams_ros.driving.perception.catalogue import load_model
from stlams_ros.driving.perception.log import DetectorLog, read_log
from stlams_ros.driving.perception.quality import score_model
from stlams_ros.driving.perception.track_quality import score_tracks
from stlams_ros.driving.perception.tracks import LogTracks
from stlams_ros.errors import InputError

PERSISTENT = load_model(PerceptionSettings(model="persistent"))
QUICK_FIT = {
    "pyro_gps.INDUCING_POINTS": 10,
    "mixture_fit._ITERATIONS": 20,
    "persistence_fit._STEPS": 150,
    "persistence_fit._DETECTION_BATCH": 2048,
    "persistence_fit._ERROR_BATCH": 256,
}


def made_up_log(tracks, frames, lasting, fading):
    """Cars at 45 m, at 2 Hz. Each number has the correlation lasting + fading exp(-lag / 2 s)."""
    time = 0.5 * np.arange(frames)
    correlation = lasting + fading * np.exp(-np.abs(time - time[:, None]) / 2)
    np.fill_diagonal(correlation, 1.0)
    normals = np.random.default_rng(0).multivariate_normal(0 * time, correlation, (6, tracks))
    normals = normals.reshape(6, -1).T
    features = car_features(45.0, yaw=0.5, n=len(normals))
    detected = normals[:, 0] < PERSISTENT.detector.probit(features)
    errors = np.where(detected[:, None], PERSISTENT.errors.sample(features, normals[:, 1:]), np.nan)
    when = LogTracks.of(np.repeat(np.arange(tracks), frames), np.tile(time, tracks))
    return DetectorLog(features, np.ones(7, bool), detected, errors, when)


def write(path, log):
    rows = np.column_stack([log.features, log.detected, log.errors, log.tracks.time + 1.7e9])
    lines = [
        f"{','.join(map(str, row)).replace('nan', '')},car {track}"
        for row, track in zip(rows.tolist(), log.tracks.track, strict=True)
    ]
    path.write_text("\n".join([f"{HEADER},time,track", *lines]))
    return path


def test_tracks_are_recovered_by_size_even_if_two_cars_share_one():
    frames = ["abcd", "abcd", "abacde", "abacde", "bcde"]
    sizes = np.array([[ord(letter), 2, 1] for frame in frames for letter in frame])
    tracks = LogTracks.by_size(sizes, 0.5)
    assert tracks.time.tolist() == [0.5 * k for k, frame in enumerate(frames) for _ in frame]
    assert tracks.track[8:].tolist() == [0, 1, 4, 2, 3, 5] * 2 + [1, 2, 3, 5]


def test_later_frames_are_found_across_gaps_and_jitter():
    tracks = LogTracks(np.array([0, 1, 0, 1, 0]), np.array([0, 0, 0.52, 0.49, 1.49]), 0.5)
    assert tracks.later(1).tolist() == [2, 3, -1, -1, -1]
    assert tracks.later(2).tolist() == [-1, -1, 4, -1, -1]


def test_whole_tracks_are_held_out():
    log = made_up_log(200, 3, 0.0, 0.0)
    held_out = log.held_out(0.2).reshape(200, 3)
    assert (held_out == held_out[:, :1]).all()
    assert held_out.mean() == 0.2


@pytest.mark.parametrize(
    ("ends", "cause"),
    [
        (["0,a", "0.5,a", "0.5,a"], "line 4.*the track and the time of line 3"),
        (["0,a", "0.5,"], "line 3.*'track' has no value"),
        (["0,a", ",a"], "line 3.*'time' has no value"),
        (["0,a", "0,b"], "no two rows"),
        (["0,a", "500,a"], "Expected seconds"),
    ],
)
def test_faulty_tracks_are_refused_only_where_they_are_needed(ends, cause, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text(f"{HEADER},time,track\n" + "".join(f"9,0,0,4,2,1.5,4,0,,,,{e}\n" for e in ends))
    with pytest.raises(InputError, match=cause):
        read_log(path)
    assert stlams("pem", "fit", path, "--model", "persistent", "--out", tmp_path / "m").status == 2
    scored = stlams("pem", "score", path)
    assert scored.status == 0
    assert "are ignored" in scored.err


def test_the_logs_figures_can_be_counted_by_hand():
    log = made_up_log(2, 6, 0.0, 0.0)
    log = replace(log, detected=np.array([1, 0, 0, 1, 1, 0, 0, 1, 1, 0, 1, 1], bool))
    score = score_tracks(PERSISTENT, log)
    assert score["miss_after_miss"]["observed"] == 1 / 4
    assert score["miss_after_detection"]["observed"] == 3 / 6
    assert score["dropouts"][1]["observed"] == 1 / 4
    assert score["missed_throughout"][1]["observed"] == 1 / 10


def test_the_score_tells_the_right_model_from_an_independent_one(tmp_path):
    shares = np.tile([0.3, 0.5, 0.2], (6, 1))
    truth = replace(PERSISTENT.persistence, shares=shares, times=np.tile([2.0, 1e-3], (6, 1)))
    log = made_up_log(150, 14, 0.3, 0.5)
    right, wrong = (score_tracks(replace(PERSISTENT, persistence=p), log) for p in (truth, None))
    for score, agrees in ((right, True), (wrong, False)):
        for point in (score["miss_after_miss"], score["autocorrelation_x"][1]):
            assert (abs(point["predicted"] - point["observed"]) < 4 * point["sd"]) == agrees
    x = log.errors[:, 0].reshape(150, 14)
    ranked = spearmanr(x[:, :-1].ravel(), x[:, 1:].ravel(), nan_policy="omit").statistic
    assert right["autocorrelation_x"][0]["observed"] == pytest.approx(ranked, abs=0.005)


def test_a_log_with_tracks_is_fitted_scored_and_plotted(tmp_path, monkeypatch):
    pytest.importorskip("pyro")
    for name, smaller in QUICK_FIT.items():
        monkeypatch.setattr(f"stlams_ros.driving.perception.{name}", smaller)
    log, model = write(tmp_path / "log.csv", made_up_log(400, 12, 0.3, 0.5)), tmp_path / "model"
    fitted = stlams("pem", "fit", log, "--out", model, "--json").json
    assert (fitted["kind"], fitted["persistence"]["tracks"]) == ("persistent", 80)
    persistence = Perception(PerceptionSettings(model=str(model))).model.persistence
    for lag in (0.5, 3.0):
        fading = persistence.shares[:, 1:] * np.exp(-lag / persistence.times)
        learnt, r = persistence.shares[:, 0] + fading.sum(axis=1), 0.3 + 0.5 * math.exp(-lag / 2)
        # Of detection and the position errors; a track counts as no more than one pair.
        assert learnt[:3] == pytest.approx([r] * 3, abs=3 * (1 - r * r) / math.sqrt(320))
    plot = tmp_path / "plot.svg"
    scored = stlams("pem", "score", log, "--model", model, "--held-out", 0.2, "--plot", plot)
    assert f"{fitted['persistence']['miss_after_miss']['predicted']:.2%}" in scored.out
    assert "Dropouts after a detection" in plot.read_text()


def test_the_chance_of_a_pair_equals_scipys():
    torch = pytest.importorskip("torch")
    from stlams_ros.driving.perception.persistence_fit import both_below

    cases = np.array([[0.3, -1.2, 0.6], [-2.0, -2.5, 0.95], [1.0, -0.5, -0.8]])
    exact = [multivariate_normal.cdf([a, b], cov=[[1, r], [r, 1]]) for a, b, r in cases]
    assert both_below(*torch.from_numpy(cases.T)).numpy() == pytest.approx(exact, abs=2e-5)


def test_the_shipped_model_describes_the_tables_turned_cars(shared_data):
    log = read_log(shared_data / "nuscenes_pointpillars.csv").with_tracks_by_size(0.5)
    near = np.hypot(log.features[:, 0], log.features[:, 1]) < 40
    log = log.take(near & (log.features[:, 6] == 4) & ~log.aligned(0.1))
    score = score_model(PERSISTENT, log)
    assert score["calibration_error"] < 0.02
    over_time = score["persistence"]
    for point in (over_time["miss_after_miss"], over_time["autocorrelation_x"][0]):
        assert point["observed"] > 0.35
        assert point["predicted"] == pytest.approx(point["observed"], abs=3 * point["sd"])
