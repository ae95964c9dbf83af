import math

import numpy as np
import pytest
from scipy.stats import mannwhitneyu
from support.detector import HEADER, made_up_rows, write_log

from stlams_ros.driving.perception.catalogue import load_model
from stlams_ros.driving.perception.log import read_log
from stlams_ros.driving.perception.quality import area_under_curve, score_model
from stlams_ros.driving.perception.settings import PerceptionSettings
from stlams_ros.errors import InputError

SEEN, MISSED = "10,0,0,4,2,1.5,4,1,0.3,0,0", "50,0,0,4,2,1.5,1,0,,,"


def log_of(tmp_path, *lines):
    (tmp_path / "log.csv").write_text("\n".join([HEADER, *lines]))
    return read_log(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [
        ("x", "", "has no value"),
        ("y", "inf", "is inf"),
        ("yaw", "90", "not degrees"),
        ("width", "-2", "positive size"),
        ("height", "", "has no value"),
        ("visibility", "0.8", "from 1"),
        ("detected", "2", "1 or 0"),
        ("error_y", "", "wherever 'detected' is 1"),
    ],
)
def test_a_bad_value_is_named_by_line_and_column(column, value, cause, tmp_path):
    cells = SEEN.split(",")
    cells[HEADER.split(",").index(column)] = value
    with pytest.raises(InputError, match=rf"log\.csv, line 4: column '{column}'.*{cause}"):
        log_of(tmp_path, SEEN, MISSED, ",".join(cells))


def test_optional_columns_may_be_absent_or_empty(tmp_path):
    rows = made_up_rows(5)
    rows[:, 5] = np.nan
    log = read_log(write_log(tmp_path / "log.csv", rows, without=["visibility"]))
    assert log.logged.tolist() == [True] * 5 + [False] * 2
    assert np.isfinite(log.features).all()


def test_angles_are_wrapped_and_the_errors_of_a_miss_ignored(tmp_path):
    log = log_of(tmp_path, "1,0,6,4,2,1.5,4,1,0,0,-6", "1,0,0,4,2,1.5,4,0,9999,0,0")
    assert [log.features[0, 2], -log.errors[0, 2]] == pytest.approx([6 - 2 * math.pi] * 2)
    assert np.isnan(log.errors[1]).all()


def test_rows_are_held_out_in_ten_blocks(tmp_path):
    held_out = log_of(tmp_path, *[SEEN] * 100).held_out(0.2)
    assert held_out.tolist() == ([False] * 8 + [True] * 2) * 10


def test_the_auc_is_mann_whitneys_statistic_with_ties():
    rng = np.random.default_rng(0)
    chance = rng.random(300).round(1)
    detected = rng.random(300) < chance
    pairs = detected.sum() * (~detected).sum()
    expected = mannwhitneyu(chance[detected], chance[~detected]).statistic / pairs
    assert area_under_curve(chance, detected) == pytest.approx(expected)


def test_scores_of_the_simple_model_can_be_worked_out_by_hand(tmp_path):
    model = load_model(PerceptionSettings(model="simple", miss_rate=0.1, position_sd=0.3))
    score = score_model(model, log_of(tmp_path, SEEN, MISSED))
    assert score["auc"] == 0.5
    assert score["log_loss"] == pytest.approx(-math.log(0.9 * 0.1) / 2)
    assert score["calibration_error"] == pytest.approx(0.4)
    assert score["position_nll"] == pytest.approx(math.log(2 * math.pi * 0.09) + 0.5)


def test_the_shipped_models_are_good_on_the_blocks_that_they_never_saw(shared_data):
    log = read_log(shared_data / "nuscenes_pointpillars.csv")
    held_out = log.take(log.held_out(0.2))
    gaussian, heavy = (
        score_model(load_model(PerceptionSettings(model=name)), held_out)
        for name in ("gaussian", "heavy-tailed")
    )
    assert min(gaussian["auc"], heavy["auc"]) >= 0.80
    assert gaussian["position_nll"] <= 0.64  # one Gaussian for all
    assert heavy["position_nll"] <= -0.45
    for band in heavy["position_error"]:  # the median error at each range
        assert band["predicted"][0] == pytest.approx(
            band["observed"][0], rel=4 / band["rows"] ** 0.5
        )
