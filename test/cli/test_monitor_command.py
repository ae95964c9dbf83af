import math
import random

import numpy as np
import pytest
from matplotlib.image import imread
from support.traces import csv, monitor  # noqa: F401

from stlams_ros.stl import judgement


def test_json_holds_every_prefix(monitor):
    status, out, err = monitor("F[0.1,0.2] x > 2", csv([0, 0.1, 0.2, 0.3], [9, 1, 3, 7]), "--json")
    assert (status, err) == (0, "")
    assert (out["robustness"], out["satisfied"], out["prefixes"]) == (1, True, ["-inf", -1, 1, 1])


def test_text_says_where_and_why(monitor):
    status, out, _ = monitor("always x < 5", csv(range(6), [1, 6, 8, 2, 2, 5]))
    assert status == 1
    assert out.splitlines() == [
        "VIOLATED: robustness -3.",
        "Decided at 2 s (line 4) by x < 5, where x = 8.",
        "Broken at 3 of 6 samples:",
        "  1 s to 2 s",
        "  5 s",
        "Samples: 6, every 1 s from 0 to 5 s.",
    ]


def test_the_boolean_verdict_sets_the_status_and_the_cause(monitor):
    status, out, _ = monitor("G (a == 1 -> b == 2)", "a,b\n1,2\n1,3\n", "--dt", "0.5", "--json")
    assert (status, out["robustness"], out["cause"]["time"]) == (1, 0, 0.5)
    assert monitor("always x >= 1", csv([0, 1]))[0] == 0


def test_slow_prefixes_are_announced(monitor, monkeypatch):
    monkeypatch.setattr(judgement, "_MINUTES_OF_WORK", 1000)
    assert "slow" in monitor("G (x -> F G x > 1)", csv(range(100)), "--json")[2]
    assert not monitor("G (x -> F x > 0)", csv(range(100)), "--json")[2]


def test_one_sample_is_a_trace(monitor):
    status, out, err = monitor("G[0,0.5] x and G[0.1,0.3] x < 0", csv([7], [2]), "--json")
    assert (status, out["prefixes"]) == (0, [2])
    assert "one sample" in err


def test_columns_can_be_named(monitor):
    options = ["--signal", "v=Speed [m/s]", "--signal", "time=t", "--json"]
    assert monitor("G v < time", "t,Speed [m/s]\n4,1\n6,5\n", *options)[1]["prefixes"] == [3, 1]


@pytest.mark.parametrize(
    ("times", "dt"),
    [
        ([f"{k / 30:.3f}" for k in range(100)], 1 / 30),
        ([f"{1.7e9 + k / 100:.2f}" for k in range(100)], 0.01),
        ([0, 0.11, 0.22], 0.11),
        ([k / 10 + random.Random(k).uniform(-0.02, 0.02) for k in range(300)], 0.1),
    ],
)
def test_the_period_is_found_despite_rounding_and_jitter(monitor, times, dt):
    values = list(range(len(times)))
    _, out, _ = monitor("F x", csv(times, values), "--json")
    assert (out["dt"], out["prefixes"]) == (dt, values)


@pytest.mark.parametrize(
    ("trace", "refusal", "options", "warning", "prefixes"),
    [
        (csv([0, 1, 2], [3, "", 1]), "line 3, at 1 s: 'x' is empty", ["--skip-nan", "--dt", "1"],
         "1 of 3 values are empty", [3, 3, 1]),
        (csv([0, 1, 2, 9], [4, 3, 2, 1]), "line 4, at 2 s: a gap", ["--max-gap", "7"],
         "6 of 10 samples", [4, 3, *[2] * 7, 1]),
        (csv([0, 0, 1, 1], [3, 4, 2, 5]), "--by COLUMN", ["--dt", "1"], "All are judged", [3, 2]),
    ],
)  # fmt: skip
def test_flaws_are_refused_until_allowed_and_then_reported(
    monitor, trace, refusal, options, warning, prefixes
):
    status, _, err = monitor("always x", trace)
    assert status == 2
    assert refusal in err
    status, out, err = monitor("always x", trace, *options, "--json")
    assert (status, out["prefixes"]) == (0, prefixes)
    assert warning in err
    assert any(warning in text for text in out["warnings"])


@pytest.mark.parametrize("options", [[], ["--dt", "1"], ["--dt", "50"]])
def test_values_between_samples_are_judged(monitor, options):
    _, out, _ = monitor("always x", csv([0, 1, 1.75, 2, 3], [4, 3, -9, 2, 1]), *options)
    assert out.startswith("VIOLATED: robustness -9.")
    assert "(line 4) by x > 0, where x = -9." in out


@pytest.mark.parametrize(
    ("spec", "trace", "options", "cause"),
    [
        ("G x", "x\n1\n", [], "--dt"),
        ("G x", csv([0, 2, 1]), [], "line 4, at 1 s: time runs backwards"),
        ("G x", csv([0, "", 1]), [], "line 3: the time is empty"),
        ("G x", csv([0, 1e-3, 1e9]), [], "limit of 10,000,000 samples"),
        ("G x", csv([0, 1]), ["--dt", "0"], "--dt must be"),
        ("G x", csv([0, 1]), ["--signal", "x"], "NAME=SOURCE"),
        ("G x", csv([0, 1]), ["--start", "5"], "ends at 1 s, before --start"),
        ("G x", csv([0, 1]), ["--plot", "p.csv"], "must end in"),
        ("G x", csv([0, 1]), ["--plot", "no/such/p.png"], "no folder"),
        ("G xx", csv([0, 1]), [], "Did you mean 'x'"),
        ("G (x", csv([0, 1]), [], "^"),
        ("G (x - 1) / (x - 1) > 0", csv([0, 1], [2, 1]), [], "at sample 1"),
    ],
)
def test_bad_input_ends_with_status_2(monitor, spec, trace, options, cause):
    status, out, err = monitor(spec, trace, *options)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.filterwarnings("error")
def test_any_times_end_in_a_verdict_or_our_own_error(monitor):
    rng = random.Random(0)
    odd = [0, 1e-320, 1e-9, 0.5, 1, 1, 2, 2.1, 3, 40, 1e11, 1e308, -1e308, math.inf, math.nan]
    statuses = set()
    for _ in range(300):
        times = sorted(rng.choices(odd, k=rng.randint(1, 4)))
        options = rng.choice([[], ["--skip-nan"], ["--dt", "1", "--max-gap", "inf", "--skip-nan"]])
        statuses.add(monitor("G x", csv(times, rng.choices(odd, k=len(times))), *options)[0])
    assert statuses == {0, 1, 2}


@pytest.mark.parametrize(
    ("spec", "values", "status", "warning"),
    [
        ("eventually (x > 0 and next (x < 0))", [1, 2, 3, 4], 0, "only because the trace ends"),
        ("always[5,9] x < 0", [1, 2], 0, "satisfied only because the trace ends"),
        ("always[0,9] x > 0", [1, 2], 0, "satisfied only because the trace ends"),
        ("F G x > 1", [1, 2], 0, "satisfied only because the trace ends"),
        ("G (x > 1 -> F[0,3] x < 1)", [0, 2], 1, "violated only because the trace ends"),
        ("F (x > 0 and prev x < 0)", [1, 2], 0, "satisfied only because the trace begins"),
        ("x < 2", [1, 9], 0, "'x < 2' is judged at the first sample only"),
        ("always x > 0 and x < 2", [1, 9], 0, "'x < 2' is judged at the first sample only"),
        ("historically x < 2", [1, 9], 0, "first sample only"),
        ("G (x > 5 -> x < 0)", [1, 2], 0, "'x > 5' never holds"),
        ("(x < 0.5) until (x > 0.5)", [0, 0, 1, 1], 1, "((x < 0.5) or (x > 0.5)) until (x > 0.5)"),
        ("G x > 0", [1, 2], 0, ""),
        ("F x < 0", [1, 2], 1, ""),
        ("G (x > 1 -> F[0,3] x < 1)", [2, 0], 0, ""),
        ("F (x > 0 and next x < 0)", [1, -1], 0, ""),
        ("(x < 5) until (x > 0.5)", [0, 1], 0, ""),
    ],
)  # fmt: skip
def test_a_verdict_that_may_mislead_says_so(monitor, spec, values, status, warning):
    found, _, err = monitor(spec, csv(range(len(values)), values))
    assert found == status
    assert warning in err if warning else not err


LATE = "time,speed,gap\n0.0,{},\n0.1,28,12\n0.2,28,11\n0.3,27,10\n"


def test_a_value_from_before_another_signal_begins_is_judged(monitor):
    status, out, _ = monitor("G (speed < 30 and gap > 5)", LATE.format(35), "--skip-nan", "--json")
    assert (status, out["robustness"], out["final"]) == (1, -5, True)
    status, _, err = monitor("G (speed < 30 and gap > 5)", LATE.format(25), "--skip-nan")
    assert status == 0
    assert "'gap' has no value before 0.1 s" in err


@pytest.mark.parametrize(
    ("spec", "options"),
    [("G (speed < 30 or gap > 5)", []), ("G speed < 3 * gap - 0.5", ["--max-gap", "0.05"])],
)
def test_no_pass_rests_on_a_signal_that_has_not_begun(monitor, spec, options):
    status, _, err = monitor(spec, LATE.format(35), "--skip-nan", *options)
    assert status == 2
    assert "--start 0.1" in err
    assert monitor(spec, LATE.format(35), "--skip-nan", "--start", "0.1")[0] == 0


def test_sources_that_are_only_out_of_step_are_not_late_but_rare_events_are(monitor):
    def table(period, offset):
        rows = (f"{k * period},0,\n{k * period + offset},,1\n" for k in range(9))
        return "time,a,b\n" + "".join(rows)

    assert monitor("G (a or b)", table(0.1, 0.07), "--skip-nan")[0] == 0
    assert monitor("G (a or b)", table(4, 3), "--skip-nan")[0] == 2


def test_empty_first_rows_do_not_put_a_deadline_off(monitor):
    assert monitor("F[0,1] x", csv(range(5), ["", "", -1, 1, 1]), "--skip-nan")[0] == 1


def test_a_deadline_that_is_met_only_by_moving_a_value_is_reported(monitor):
    trace = csv([0, 1, 2, 3.3, 4, 5], [0, 0, 0, 1, 1, 1])
    assert "A smaller --dt tells" in monitor("F[0,3] x", trace)[2]
    assert "A smaller --dt tells" not in monitor("F[0,4] x", trace)[2]
    assert monitor("F[0,3] x", trace, "--dt", "0.1")[0] == 1


def test_a_gap_hides_no_violation_and_spoils_no_final_verdict(monitor):
    trace = csv([0, 1, 2, 20], [4, 3, 2, -1])
    assert monitor("G x", trace)[0] == 1
    assert monitor("F x < 3", trace)[0] == 0
    assert monitor("G x > -5", trace)[0] == 2
    assert monitor("G x > -5", trace, "--end", "2")[0] == 0


@pytest.mark.parametrize("batch", [1, 4])
def test_the_period_is_found_despite_bursts(monitor, batch):
    late = np.random.default_rng(0).exponential(0.006, 400)
    times = np.maximum.accumulate(np.arange(400) // batch * batch / 50 + late)
    status, out, _ = monitor("G x", csv(times + np.arange(400) * 1e-6), "--json")
    assert (status, out["dt"]) == (0, 0.02)


def test_a_change_inside_a_burst_is_judged(monitor):
    trace = csv([0, 1, 2, 2, 3, 4], [1, 1, -1, 1, 1, 1])
    assert monitor("G[1,inf] not rise (x > 0)", trace)[0] == 1
    status, _, err = monitor(
        "G (x < 0 -> next x > 0)", csv([0, 1, 2, 2, 3, 4], [1, 1, 1, -1, 1, 1])
    )
    assert status == 1
    assert "the order of values that share a sample" in err


def red_columns(path):
    image = imread(path)[:-60, :, :3]  # without the legend
    return np.flatnonzero((np.abs(image - (0.84, 0.15, 0.16)).max(axis=2) < 0.05).any(axis=0))


def test_the_plot_marks_one_violation_among_many_samples(monitor, tmp_path):
    values = [1] * 30_000
    values[22_501] = -1
    assert monitor("G x", csv(range(30_000), values), "--plot", str(tmp_path / "p.png"))[0] == 1
    assert np.abs(red_columns(tmp_path / "p.png") / 1200 - 0.74).max() < 0.04
    assert monitor("F[1,2] x", csv(range(9)), "--plot", str(tmp_path / "p.png"))[0] == 0
    assert not len(red_columns(tmp_path / "p.png"))
