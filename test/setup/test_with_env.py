"""scripts/with-env, short of a full build, which every CI run starts with."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support.ros import needs_ros

ROOT = Path(__file__).resolve().parents[2]
WITH_ENV = ROOT / "scripts" / "with-env"
TOOLS = ["bash", "dirname", "flock", "grep", "mkdir", "readlink", "realpath", "sha256sum", "touch"]


def run_with_only(tools, folder):
    (folder / "bin").mkdir()
    for tool in [*TOOLS, *tools]:
        (folder / "bin" / tool).symlink_to(shutil.which(tool))
    environment = {"PATH": str(folder / "bin"), "STLAMS_ENV": str(folder / "env")}
    return subprocess.run([WITH_ENV, "true"], env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("tools", "words"),
    [
        (["cc", "c++", "make"], "needs CMake. On Debian or Ubuntu: sudo apt-get install"),
        (["cmake", "make"], "needs a C compiler, a C++ compiler. On Debian"),
        (["cc", "c++", "make", "cmake"], "found no Python 3.10 to 3.12"),
    ],
)
def test_a_missing_tool_is_named_on_stderr(tmp_path, tools, words):
    run = run_with_only(tools, tmp_path)
    assert (run.returncode, run.stdout) == (3, "")
    assert words in run.stderr


def test_no_command_is_a_usage_error():
    run = subprocess.run([WITH_ENV], capture_output=True, text=True)
    assert run.returncode == 2
    assert "usage" in run.stderr


@pytest.fixture
def pip_calls(tmp_path):
    """Run with-env in a copy of the checkout, whose pip and message build only note their calls."""
    checkout, calls = tmp_path / "checkout", tmp_path / "calls"
    for name in ("scripts", "msg", "srv", "include", "examples"):
        shutil.copytree(ROOT / name, checkout / name)
    (checkout / "stlams_ros").mkdir()
    modules = [f"stlams_ros/{name}.py" for name in ("errors", "extras")]
    for name in ("setup.py", "constraints.txt", "CMakeLists.txt", "package.xml", *modules):
        shutil.copy(ROOT / name, checkout / name)
    (checkout / "stlams_ros" / "__init__.py").touch()
    (checkout / "scripts" / "ros" / "build-messages").write_text("#!/bin/sh\n")
    python = tmp_path / "python"
    python.write_text(
        f"""#!/bin/sh
case "$*" in
  "-m venv "*) {sys.executable} -m venv --without-pip "$3"
    echo 'import sys; print(sys.argv[-1], file=open("{calls}", "a"))' \\
      > "$(echo "$3"/lib/*/site-packages)/pip.py" ;;
esac
"""
    )
    python.chmod(0o755)

    def run(*command, **variables):
        calls.write_text("")
        environment = {"PATH": os.environ["PATH"], "STLAMS_PYTHON": str(python), **variables}
        script = checkout / "scripts" / "with-env"
        subprocess.run([script, *command], env=environment, cwd=tmp_path, capture_output=True)
        return [line.removeprefix(str(checkout)) for line in calls.read_text().split()]

    return run


def test_an_extra_is_installed_when_first_needed_and_only_once(pip_calls):
    need = "from stlams_ros.extras import require; require('distributed', 'dask')"
    assert pip_calls("true") == ["[colcon,ros]"]
    assert pip_calls("python", "-c", need, STLAMS_WITHOUT="dask") == []
    assert pip_calls("python", "-c", need) == ["[colcon,ros,dask]"]
    assert pip_calls("python", "-c", need) == []
    everything = pip_calls("python", "-m", "pytest", STLAMS_WITHOUT="pem")
    assert everything == ["[colcon,ros,gurobi,dask,test]"]


@needs_ros
def test_the_launch_file_is_where_ros2_launch_searches():
    """It walks the package's share folder, and does not follow links to folders."""
    from ament_index_python import get_package_share_directory

    share = get_package_share_directory("stlams_ros")
    (folder,) = (folder for folder, _, names in os.walk(share) if "ams.launch.py" in names)
    assert "generate_launch_description" in Path(folder, "ams.launch.py").read_text()


@pytest.mark.skipif(
    not os.environ.get("VIRTUAL_ENV", "").startswith(os.environ.get("STLAMS_ENV", str(ROOT))),
    reason="needs the environment that scripts/test builds",
)
def test_a_fresh_environment_is_silent_and_keeps_what_the_caller_has_set(tmp_path):
    paths = ["PATH", "PYTHONPATH", "AMENT_PREFIX_PATH"]
    environment = {**os.environ, **{name: f"{tmp_path}:{os.environ[name]}" for name in paths}}
    program = (
        "import json, os, sys, stlams_ros.msg\n"
        f"paths = [os.environ[name].split(':') for name in {paths}]\n"
        "print(json.dumps([os.getcwd(), sys.argv[1:], input(), paths]))\n"
        "sys.exit(7)"
    )
    command = [WITH_ENV, "python", "-c", program, "a b", "*"]
    run = subprocess.run(
        command, cwd=tmp_path, env=environment, input="typed", capture_output=True, text=True
    )
    assert (run.returncode, run.stderr) == (7, "")
    folder, arguments, typed, seen = json.loads(run.stdout)
    assert (folder, arguments, typed) == (str(tmp_path), ["a b", "*"], "typed")
    assert all(str(tmp_path) in entries for entries in seen)
