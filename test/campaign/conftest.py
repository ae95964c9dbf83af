import pytest
from support import xosc as x

SHARED = """
scenario: scenario.xosc
rule: no_collision
rules: {calm: always (speed < 99)}
planner: {kind: scripted}
perception: {model: perfect}
sampling: {method: mc, workers: 1, max_failures: 6}
evidence: {drives: 0}
"""


@pytest.fixture
def inputs(tmp_path):
    """The ego drives at 20 m/s for 1 s, so it hits Other if Gap is below 20 - Speed."""
    x.write_scenario(
        tmp_path,
        parameters=[
            x.parameter("Gap", 30, greaterThan=0),
            x.parameter("Speed", 10),
            x.parameter("Note", "", "string"),
        ],
        init={"Other": [x.teleport(x.at("${14 + $Gap}")), x.speed("$Speed")]},
        stop=1,
    )
    (tmp_path / "shared.yaml").write_text(SHARED)
    return tmp_path
