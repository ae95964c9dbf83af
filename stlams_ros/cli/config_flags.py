"""The flags that choose a config and change it, shared by the commands that simulate."""

import argparse

from stlams_ros.config.file import Override, parse_override
from stlams_ros.errors import InputError
from stlams_ros.sampling.methods import METHODS

# flag: the config key that it sets, its value's name, its help. The config checks the values.
_FLAGS = {
    "--rule": ("rule", "NAME", "the rule to test (default: safe_distance)"),
    "--spec": ("spec", "TEXT", "a formula to test in place of a named rule"),
    "--scenario": ("scenario", "FILE", "OpenSCENARIO or CommonRoad (default: the lane change)"),
    "--ego": ("ego", "ID", "the entity or the recorded vehicle that the stack drives"),
    "--method": ("sampling.method", "|".join(METHODS), "the estimator (default: auto)"),
    "--score": ("sampling.score", "auto|robustness", "what splitting ranks by (default: auto)"),
    "-n": ("sampling.n", "N", "rollouts in one repeat (default: 250; subset: 1000)"),
    "-k": ("sampling.k", "K", "rollouts discarded in a stage (default: N / 10)"),
    "--seed": ("sampling.seed", "S", "fixes every random draw (default: 0)"),
    "--repeats": ("sampling.repeats", "R", "independent runs to average (default: 1)"),
    "--rollouts": ("sampling.rollouts", "N", "a cap on the whole cost, pilot included"),
    "--precision": ("sampling.precision", "REL", "repeat until the interval is this tight: 0.1"),
}
_TEXT_FLAGS = ("--rule", "--spec", "--scenario")


def add_config_flags(parser: argparse.ArgumentParser, estimates: bool = True) -> None:
    """Without `estimates`, the flags of the sampler are left out, but for the seed."""
    parser.add_argument(
        "config", nargs="?", metavar="CONFIG", help="a YAML file (default: the lane change's)"
    )
    rule_or_spec = parser.add_mutually_exclusive_group()
    for flag, (key, metavar, text) in _FLAGS.items():
        group = rule_or_spec if flag in ("--rule", "--spec") else parser
        if estimates or flag == "--seed" or not key.startswith("sampling."):
            group.add_argument(flag, dest=key, metavar=metavar, help=text)
    parser.add_argument(
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="fix a parameter of an OpenSCENARIO file",
    )
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change any config key"
    )


def overrides_from(arguments: argparse.Namespace) -> list[Override]:
    overrides = [parse_override(text) for text in arguments.set]
    for text in getattr(arguments, "param", []):
        name, equals, fixed = (part.strip() for part in text.partition("="))
        if not (name and equals):
            raise InputError(f"--param {text}: write NAME=VALUE, such as Gap=20.")
        overrides.append(Override(f"parameters.{name.removeprefix('$')}", fixed, "--param"))
    for flag, (key, _, _) in _FLAGS.items():
        if (text := getattr(arguments, key, None)) is not None:
            value = text if flag in _TEXT_FLAGS else parse_override(f"{key}={text}").value
            overrides.append(Override(key, value, flag))
    return overrides
