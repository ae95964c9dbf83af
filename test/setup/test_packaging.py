"""The wheel, unpacked outside the checkout, and the files that describe the package."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest

import stlams_ros
from stlams_ros.errors import InputError
from stlams_ros.extras import require

ROOT = Path(__file__).resolve().parents[2]
SHIPPED = ["stlams_ros", "config", "examples", "msg"]
CACHES = shutil.ignore_patterns("__pycache__")

# Python treats a module whose entry is None as not installed.
WITHOUT_EXTRAS = """
import sys
sys.modules.update(dict.fromkeys(["rclpy", "torch", "pyro", "gurobipy", "cvxpy", "distributed"]))
import stlams_ros.cli.main, stlams_ros.shipped
assert stlams_ros.shipped.config_folder().is_relative_to(sys.argv[1])
sys.exit(stlams_ros.cli.main.main(sys.argv[2:]))
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    source, site = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("site")
    for name in SHIPPED:
        shutil.copytree(ROOT / name, source / name, ignore=CACHES)
    for name in ("setup.py", "pyproject.toml", "package.xml", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    (wheel,) = (source / "dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    return site


def stlams(site, folder, *arguments):
    # Not compiled, which would take a minute in a new place.
    environment = {**os.environ, "PYTHONPATH": str(site), "NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-c", WITHOUT_EXTRAS, str(site), *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def files(folder):
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    return {path for path in found if "__pycache__" not in path.parts}


def test_the_wheel_holds_every_shipped_file_and_nothing_else(installed):
    expected = files(ROOT / "stlams_ros")
    for name in SHIPPED[1:]:
        expected |= {"share" / (name / path) for path in files(ROOT / name)}
    assert files(installed / "stlams_ros") == expected


def test_the_wheel_estimates_without_any_extra(installed, tmp_path):
    small = ["--method", "mc", "-n", "2", "--set", "simulator.steps=2", "--json"]
    run = stlams(installed, tmp_path, "estimate", "--spec", "always (speed < 1000)", *small)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout)["steps"] == 4


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [
        (["--engine", "ros"], "ros"),
        (["--engine", "dask"], "dask"),
        (["--set", "planner.solver=gurobi"], "gurobi"),
        (["--method", "is-ce"], "pem"),
    ],
)
def test_a_missing_extra_is_answered_with_its_command(installed, tmp_path, arguments, extra):
    run = stlams(installed, tmp_path, "estimate", *arguments)
    assert run.returncode == 2
    assert f"pip install '.[{extra}]'" in run.stderr
    assert "Traceback" not in run.stderr


def test_kernels_compile_where_neither_the_install_nor_the_home_can_be_written(installed, tmp_path):
    # Permissions do not stop root, but a file in a folder's place stops everyone.
    site = shutil.copytree(installed, tmp_path / "site", ignore=CACHES)
    for package in site.rglob("__init__.py"):
        package.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    places = {"PYTHONPATH": site, "HOME": tmp_path / "home", "TMPDIR": tmp_path}
    program = "import numba; from stlams_ros.driving.road import wrap_angle; print(wrap_angle(0.0))"
    run = subprocess.run([sys.executable, "-c", program], cwd=site, env=places, capture_output=True)
    assert run.stdout == b"0.0\n", run.stderr
    assert list(tmp_path.glob("stlams-kernels-*/*/*wrap_angle*.nbi"))


def test_in_a_checkout_the_command_names_its_path():
    with pytest.raises(InputError, match=re.escape(f"{ROOT}[dask]")):
        require("no_such_module", "dask")


def test_package_xml_names_every_ros_package_that_is_imported():
    imported = re.compile(
        r"^ *(?:from|import) (\w+_(?:msgs|srvs|interfaces)|rclpy|launch\w*)\b", re.M
    )
    sources = [*(ROOT / "stlams_ros").rglob("*.py"), *(ROOT / "launch").glob("*.py")]
    needed = {name for path in sources for name in imported.findall(path.read_text())}
    optional = {name for name in needed if name.startswith(("autoware_", "ackermann_"))}
    declared = {node.text for node in ElementTree.parse(ROOT / "package.xml").getroot()}
    assert "rclpy" in needed
    assert needed - optional <= declared


def test_the_ros_package_and_the_python_package_have_one_version():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == stlams_ros.__version__
