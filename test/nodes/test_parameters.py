"""Config keys as the orchestrator's ROS parameters, read by the real rclpy."""

import json

import pytest
import yaml
from support.ros import needs_ros, ros_sandbox  # noqa: F401

from stlams_ros.cli.main import main
from stlams_ros.config.file import load_config, parse_override
from stlams_ros.config.schema import Config

pytestmark = [needs_ros, pytest.mark.usefixtures("ros_sandbox")]


def test_parameters_beat_the_config_and_flags_beat_them(tmp_path, capsys):
    file = tmp_path / "params.yaml"
    file.write_text(
        "orchestrator: {ros__parameters: {sampling: {n: 7, seed: 5}, robot: x}}\n"
        "tracker: {ros__parameters: {sampling: {n: 9}}}\n"
    )
    flags = ["--seed", "6", "--json", "--out", str(tmp_path / "run")]
    ros = ["-p", "sampling.method:=mc", "-p", "use_sim_time:=true", "--params-file", str(file)]
    assert main(["estimate", *flags, "--ros-args", *ros]) == 0
    sampling = load_config(tmp_path / "run" / "config.yaml").sampling
    assert (sampling.method, sampling.n, sampling.seed) == ("mc", 7, 6)
    output, errors = capsys.readouterr()
    assert json.loads(output)["seed"] == 6
    assert errors.count("ignoring the ROS parameter") == errors.count("robot") == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-p", "sampling.n:=-3"], "ROS parameter: sampling.n"),
        (["-p", "sampling.sead:=1"], "seed"),
        (["-p", "sampling.n=3"], "sampling.n=3"),
        (["--params-file", "absent.yaml"], "absent.yaml"),
    ],
)
def test_a_bad_parameter_is_bad_input(tmp_path, capsys, arguments, words):
    assert main(["estimate", "--out", str(tmp_path / "run"), "--ros-args", *arguments]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_the_parameters_that_are_shown_give_the_same_config_again(tmp_path):
    from stlams_ros.nodes.executor import ExecutorNode
    from stlams_ros.nodes.parameters import parameter_overrides, show_config

    changes = ["rules.mine=always (speed < 9)", "rule=mine", f"ego={2**63}"]
    config = load_config(None, map(parse_override, changes))
    shown = ExecutorNode("orchestrator", [])
    show_config(shown.node, config, list(Config.model_fields))
    values = {key: one.value for key, one in shown.node.get_parameters_by_prefix("").items()}
    shown.close()
    file = tmp_path / "dump.yaml"
    file.write_text(yaml.safe_dump({"/**": {"ros__parameters": values}}))
    assert load_config(None, parameter_overrides(["--params-file", str(file)])) == config
