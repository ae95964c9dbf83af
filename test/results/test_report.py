"""The report, as text and in a real browser."""

import dataclasses
import html
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.runs import JOLT, PASSING, estimate, evidence_in, stlams

from stlams_ros.driving import columns as col
from stlams_ros.results.folder import open_folder
from stlams_ros.results.report import render_report
from stlams_ros.results.report.chart import Axis
from stlams_ros.results.report.markup import number
from stlams_ros.shipped import config_folder

SCRIPT = "<script>alert(1)</script>"
# Where the pixels of a colour in the style sheet lie on the canvas, on average; null if nowhere.
CENTRE_OF = """(canvas, name) => {
  const hex = getComputedStyle(document.documentElement).getPropertyValue(name);
  const wanted = [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16));
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  let [x, y, count] = [0, 0, 0];
  for (let i = 0; i < data.length / 4; i++) {
    if (wanted.every((value, channel) => data[4 * i + channel] === value)) {
      [x, y, count] = [x + (i % canvas.width), y + Math.floor(i / canvas.width), count + 1];
    }
  }
  return count ? [x / count, y / count] : null;
}"""


def text_of(page):
    visible = re.sub(r"<(script|style)\b.*?</\1>", "", page, flags=re.DOTALL)
    return html.unescape(re.sub(r"<[^>]*>", "", visible))


def rendered(run, **changes):
    """Return the report of the run with these fields of its result changed."""
    evidence = evidence_in(run)
    result = dataclasses.replace(evidence.result, **changes)
    with open_folder(run, to_write=False) as folder:
        return render_report(folder, dataclasses.replace(evidence, result=result))


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    with api.sync_playwright() as playwright:
        names = ("chromium", "chromium-browser", "google-chrome")
        found = [*map(shutil.which, names), playwright.chromium.executable_path]
        path = next((one for one in found if one and Path(one).exists()), None)
        if path is None:
            pytest.skip("there is no Chromium: apt-get install chromium")
        yield playwright.chromium.launch(executable_path=path)


@pytest.fixture
def show(browser):
    """Opens a run's report offline. An error, a dialog or any further request fails the test."""
    context, trouble = browser.new_context(offline=True), []

    def open_report(run):
        page, address = context.new_page(), (run / "report.html").as_uri()
        page.on("pageerror", trouble.append)
        page.on("console", lambda line: line.type == "error" and trouble.append(line))
        page.on("dialog", lambda dialog: (trouble.append(dialog), dialog.dismiss()))
        page.on("request", lambda request: request.url == address or trouble.append(request))
        page.goto(address)
        return page

    yield open_report
    context.close()
    assert trouble == []


@pytest.fixture(scope="module")
def hostile_run(tmp_path_factory):
    parent = tmp_path_factory.mktemp("hostile")
    scenario = parent / f"{SCRIPT}<img src=x onerror=alert(2)>.xml"
    scenario.parent.mkdir()
    shutil.copy(config_folder() / "lane_change.xml", scenario)
    return estimate(parent, "--scenario", scenario, config=JOLT.replace("gentle", f'"{SCRIPT}"'))


def test_names_are_escaped(hostile_run):
    page = (hostile_run / "report.html").read_text()
    assert "<script>alert" not in page
    assert "<img" not in page
    assert f"How often is {SCRIPT} broken?" in text_of(page)


def test_warnings_and_details_are_escaped(jolt_run):
    page = rendered(jolt_run, warnings=[SCRIPT], notes=[SCRIPT], details={SCRIPT: SCRIPT})
    assert SCRIPT not in page
    assert text_of(page).count(SCRIPT) == 4


def test_the_estimate_is_given_in_plain_words(jolt_run):
    figures = {"probability": 2e-5, "interval": (1e-5, 4e-5), "steps": 1000, "seconds": 1.0}
    text = text_of(rendered(jolt_run, **figures, reliable=True))
    assert "About 1 in 50,000 of" in text
    assert "between 1 in 100,000 and 1 in 25,000" in text
    # 12 steps * (1.96 / ln 2)² / 2e-5 = 4.8 million steps, at a thousand a second.
    assert "4,800,000 steps, or 80 minutes" in text
    for title in ("Probability against threshold", "Levels by stage", "Surviving ancestors"):
        assert title in text
    assert "cannot be trusted" not in text
    assert "cannot be trusted" in text_of(rendered(jolt_run, reliable=False))


@pytest.mark.parametrize(
    ("flags", "said", "unsaid"),
    [
        (["--spec", "always (speed < 1000)", "--method", "mc"], "Unknown", "Failure 1"),
        (["--spec", "always true"], "does not show that there is none", "Failure 1"),
        (["--spec", "always false"], "Failure 1", "Unknown"),
        (["--spec", "eventually[0,0.5] (speed > 1000)"], "speed > 1000 was false", "Thin:"),
        (["--spec", "always (acceleration < 5)", "--method", "mc"], "Failure 1", "Ancestor"),
        (["--spec", "always (acceleration < 5)", "--method", "is-naive"], "Effective", "Levels"),
        (["--repeats", "25", "-n", "10"], "first 20 repeats", "Unknown"),
        (["--set", "evidence.drives=0"], "and no drive", "Failure 1"),
    ],
)
def test_every_kind_of_run_has_a_sensible_report(tmp_path, flags, said, unsaid):
    page = (estimate(tmp_path, *flags) / "report.html").read_text()
    assert said in text_of(page)
    assert unsaid not in text_of(page)
    assert not re.search(
        r"\b(nan|None|inf)\b", page.partition("The config")[0].replace("None was", "")
    )


def test_the_command_writes_the_same_report_again(moved_run, jolt_run):
    (moved_run / "report.html").write_text("lost")
    assert stlams("report", moved_run).out == f"{moved_run / 'report.html'}\n"
    assert (moved_run / "report.html").read_text() == (jolt_run / "report.html").read_text()


@pytest.mark.parametrize("values", [[], [0], [np.inf], [1e-12, 2e-12], [-1e308, 5], [7e9, 7e9]])
def test_an_axis_holds_any_values(values):
    axis = Axis.around("", values).padded()
    assert 2 <= len(axis.ticks()) <= 8
    assert axis.share(np.array([-np.inf, np.inf])).tolist() == [0, 1]


def test_a_browser_shows_a_hostile_name_as_text(show, hostile_run):
    page = show(hostile_run)
    assert SCRIPT in page.title()
    assert page.inner_text("h1 code") == SCRIPT
    assert f"{SCRIPT}<img src=x" in page.inner_text("header p")
    assert page.locator("script").count() == 2


def test_a_browser_plays_a_typical_failure(show, jolt_run):
    page, evidence = show(jolt_run), evidence_in(jolt_run)
    probability = evidence.result.probability
    assert page.inner_text(".figure") in (number(probability), number(probability, powers=True))
    groups = evidence.causes.groups
    assert page.locator(".failure").count() == len(groups)
    assert page.inner_text(".failure summary b") == groups[0].share_text
    failure = page.locator('.failure[data-drive="0"]')
    step = evidence.drives[0].cause.step
    assert failure.locator("output").inner_text().startswith(f"step {step},")
    failure.locator("input").fill("1")
    canvas = failure.locator("canvas")
    first = canvas.evaluate("canvas => canvas.toDataURL()")
    failure.locator("button").click()
    failure.get_by_text("step 12,").wait_for()
    assert canvas.evaluate("canvas => canvas.toDataURL()") != first
    assert failure.locator("button").inner_text() == "Play"


def test_a_browser_draws_the_vehicle_and_its_misses_where_they_were(show, passing_run):
    page, drive = show(passing_run), evidence_in(passing_run).drives[0]
    failure = page.locator('.failure[data-drive="0"]')
    canvas, slot = failure.locator("canvas"), drive.cause.slot
    assert "far(o) was false" in failure.locator(".why").inner_text()
    places = []
    for step in range(len(drive.detections)):
        failure.locator("input").fill(str(step))
        was_missed = not drive.detections[step, :, col.PRESENT].all()
        assert was_missed or canvas.evaluate(CENTRE_OF, "--missed") is None
        if not drive.detections[step, slot, col.PRESENT]:
            assert canvas.evaluate(CENTRE_OF, "--missed") is not None
        places.append(canvas.evaluate(CENTRE_OF, "--involved"))
    offsets = drive.world[:-1, slot, [col.S, col.D]] - drive.world[:-1, col.EGO, [col.S, col.D]]
    assert np.corrcoef(offsets[:, 0], np.array(places)[:, 0])[0, 1] > 0.999
    assert np.corrcoef(offsets[:, 1], np.array(places)[:, 1])[0, 1] < -0.9  # left is up


def test_a_browser_turns_a_rotated_road_to_run_from_left_to_right(show, shared_data, tmp_path):
    scenario = shared_data / "scenarios" / "USA_US101-3_3_T-1.xml"
    spec = "always (forall o: not (in_front_of(o) and in_same_lane(o)))"
    run = estimate(tmp_path, "--scenario", scenario, "--spec", spec, config=PASSING)
    assert abs(evidence_in(run).drives[0].world[0, col.EGO, col.YAW]) > 0.5
    canvas = show(run).locator("canvas").first
    ego, ahead = (canvas.evaluate(CENTRE_OF, name) for name in ("--ego", "--involved"))
    assert abs(ahead[1] - ego[1]) < 0.3 * (ahead[0] - ego[0])
