import signal
import sys

from support.ros import ros_sandbox, wait_until  # noqa: F401

from stlams_ros.nodes.processes import Command, Processes

PARENT = """
import time
from stlams_ros.nodes.processes import Command, Processes
processes = Processes({"child": Command(["sh", "-c", "setsid sleep 601 & exec sleep 602"])})
time.sleep(600)
"""


def test_exits_say_how_each_process_ended(ros_sandbox):
    processes = Processes(
        {
            "fails": Command(["sh", "-c", "exit $CODE"], env={"CODE": "7", "PATH": "/bin"}),
            "killed": Command(["sh", "-c", "kill -9 $$"]),
            "absent": Command(["/no/such/program"]),
            "lives": Command(["sleep", "600"]),
        }
    )
    wait_until(lambda: len(processes.exits()) == 3, "three exits")
    exits = processes.exits()
    processes.close()
    assert exits["fails"] == "exited with status 7"
    assert "signal 9" in exits["killed"]
    assert "could not be started" in exits["absent"]
    assert not ros_sandbox.processes()


def test_children_and_detached_grandchildren_end_when_the_parent_is_killed(ros_sandbox):
    parent = ros_sandbox.start(sys.executable, "-c", PARENT)
    ros_sandbox.process("601")
    ros_sandbox.process("602").send_signal(signal.SIGSTOP)
    parent.kill()
    parent.communicate()
    ros_sandbox.assert_no_process_is_left()


def test_a_process_that_ignores_sigterm_is_killed(ros_sandbox):
    processes = Processes({"stubborn": Command(["sh", "-c", "trap '' TERM; exec sleep 603"])})
    ros_sandbox.process("603")
    processes.close()
    assert not ros_sandbox.processes()


def test_children_end_with_a_killed_supervisor(ros_sandbox):
    processes = Processes({"child": Command(["sleep", "604"])})
    ros_sandbox.process("604").parent().kill()
    assert "supervisor" in wait_until(processes.exits, "the exit")["child"]
    processes.close()
    ros_sandbox.assert_no_process_is_left()
