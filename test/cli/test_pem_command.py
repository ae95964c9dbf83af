import json
import math
import sys

import numpy as np
import pytest
from support.detector import FLIP_RATE, made_up_rows, world_of, write_log

from stlams_ros.cli.main import main
from stlams_ros.driving import columns as col
from stlams_ros.driving.perception import Perception, PerceptionSettings


@pytest.fixture
def log(tmp_path):
    return write_log(tmp_path / "log.csv", made_up_rows(60))


def pem(capsys, *words):
    status = main(["pem", *map(str, words)])
    return status, *capsys.readouterr()


def test_a_fitted_model_is_reported_saved_and_usable(capsys, tmp_path):
    pytest.importorskip("pyro")
    log = write_log(tmp_path / "log.csv", made_up_rows(1500), without=["height", "visibility"])
    model = tmp_path / "new" / "mine"
    status, out, _ = pem(capsys, "fit", log, "--out", model, "--model", "heavy-tailed", "--json")
    fitted = json.loads(out)
    assert (status, fitted["training_rows"], fitted["rows"]) == (0, 1200, 300)
    assert [path.name for path in model.parent.iterdir()] == ["mine"]
    assert fitted["auc"] > 0.7
    assert fitted["yaw_flips"]["predicted"] == pytest.approx(FLIP_RATE, abs=0.045)

    scored = json.loads(pem(capsys, "score", log, "--model", model, "--held-out", 0.2, "--json")[1])
    for key in ("auc", "log_loss", "position_nll", "calibration", "warnings"):
        assert scored[key] == fitted[key]

    world = world_of((0.0, 50.0, 0.0, 4.5, 1.9))
    world[..., col.HEIGHT] = 4.0
    (warning,) = Perception(PerceptionSettings(model=str(model))).coverage_warnings(world)
    assert "fitted on y from" in warning


def test_a_small_log_without_misses_or_errors_is_fitted_alike_twice(capsys, tmp_path):
    pytest.importorskip("pyro")
    rows = made_up_rows(20)
    rows[:, 7:] = 1, 0, 0, 0
    log, model = write_log(tmp_path / "log.csv", rows), tmp_path / "model"
    status, out, err = pem(capsys, "fit", log, "--out", model, "--held-out", 0)
    assert status == 0
    assert "needs both detections and misses" in out
    assert all(words in err for words in ("no misses", "20 rows say little", "flatter"))
    first = model.read_bytes()
    model.write_text("older")
    assert pem(capsys, "fit", log, "--out", model, "--held-out", 0, "--force")[0] == 0
    assert model.read_bytes() == first


@pytest.mark.parametrize(
    ("out", "flags", "cause"),
    [
        ("older", [], "add --force"),
        ("log.csv", ["--force"], "the log itself"),
        (".", ["--force"], "is a folder"),
        ("older/model", [], "cannot write"),
        ("model", ["--held-out", "0.9"], "at least 10 detections"),
        ("model", ["--held-out", "nan"], "from 0 to 0.9"),
        ("model", ["--seed", "-1"], "--seed must"),
    ],
)
def test_a_fit_that_cannot_work_is_refused_and_touches_nothing(out, flags, cause, capsys, log):
    (log.parent / "older").write_text("precious")
    before = {path: path.read_bytes() for path in log.parent.iterdir()}
    status, _, err = pem(capsys, "fit", log, "--out", log.parent / out, *flags)
    assert status == 2
    assert cause in err
    assert {path: path.read_bytes() for path in log.parent.iterdir()} == before


def test_without_pyro_a_fit_names_the_install_command(capsys, log, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyro", None)
    status, _, err = pem(capsys, "fit", log, "--out", log.parent / "model")
    assert status == 2
    assert "pip install" in err
    assert "[pem]" in err


@pytest.mark.parametrize("model", ["gaussian", "heavy-tailed", "simple"])
def test_every_noisy_model_is_scored(model, capsys, log):
    report = json.loads(pem(capsys, "score", log, "--model", model, "--json")[1])
    assert all(math.isfinite(report[key]) for key in ("auc", "log_loss", "position_nll"))
    assert f"{report['position_nll']:.3f}" in pem(capsys, "score", log, "--model", model)[1]


def test_perfect_perception_gives_real_errors_no_chance(capsys, log):
    report = json.loads(pem(capsys, "score", log, "--model", "perfect", "--json")[1])
    assert (report["position_nll"], report["impossible"]) == ("inf", report["detections"])


def test_a_log_of_misses_without_a_column_is_scored_as_far_as_it_can_be(capsys, tmp_path):
    rows = made_up_rows(5)
    rows[:, 7:] = 0, np.nan, np.nan, np.nan
    status, out, err = pem(capsys, "score", write_log(tmp_path / "log", rows, without=["height"]))
    assert status == 0
    assert "needs detections" in out
    assert "'height', which the log lacks" in err
