"""Config keys as ROS parameters, under the same dotted names."""

import functools
import json
import os
import sys
from collections.abc import Sequence
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor

from stlams_ros.config.file import Override, parse_override
from stlams_ros.config.schema import Config
from stlams_ros.errors import InputError
from stlams_ros.inputs.validation import all_keys
from stlams_ros.nodes.discovery import keep_discovery_local, lockstep_profile
from stlams_ros.nodes.executor import ExecutorNode
from stlams_ros.nodes.table import ORCHESTRATOR

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")


def parameter_overrides(ros_arguments: Sequence[str]) -> list[Override]:
    """Return the config's changes that `-p` and `--params-file` give the orchestrator."""
    keep_discovery_local(os.environ)
    try:
        with lockstep_profile():
            reader = ExecutorNode(
                ORCHESTRATOR,
                ["--ros-args", *ros_arguments],
                start_parameter_services=False,
                automatically_declare_parameters_from_overrides=True,
            )
    except (RuntimeError, ValueError) as error:
        raise InputError(f"--ros-args: {error}") from error
    given = {key: one.value for key, one in reader.node.get_parameters_by_prefix("").items()}
    reader.close()
    overrides = []
    for key, value in given.items():
        section = key.partition(".")[0]
        if section in Config.model_fields:
            # ROS has no null, table or mixed list, so text is read as `--set` reads it.
            if isinstance(value, str):
                value = parse_override(f"{key}={value}").value
            overrides.append(Override(key, value, "ROS parameter"))
        elif section not in _ROS_OWN:  # no error: a launch file may give it to all its nodes
            print(f"stlams: ignoring the ROS parameter {key}: no config key", file=sys.stderr)
    return overrides


def show_config(node: Any, config: Config, sections: Sequence[str]) -> None:
    """Declare the sections' keys, read-only: a change in mid-run would void the estimate."""
    values, declared = config.model_dump(mode="json"), []
    for key, field in all_keys(Config):
        if key.partition(".")[0] in sections:
            value = functools.reduce(dict.__getitem__, key.split("."), values)
            descriptor = ParameterDescriptor(description=field.description or "", read_only=True)
            declared.append((key, _as_parameter(value), descriptor))
    node.declare_parameters("", declared, ignore_override=True)


def _as_parameter(value: Any) -> Any:
    fits = isinstance(value, str | float) or (isinstance(value, int) and abs(value) < 2**63)
    return value if fits else json.dumps(value)
