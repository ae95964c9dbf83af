import signal

import pytest
from support.ros import needs_ros, ros_sandbox  # noqa: F401

from stlams_ros import interrupts


@needs_ros
def test_a_signal_between_two_callbacks_is_raised_and_not_printed(ros_sandbox, capfd):
    from std_msgs.msg import String

    from stlams_ros.nodes.executor import ExecutorNode

    node = ExecutorNode("interrupted", [])
    # This runs in rclpy's executor, and outside the callbacks whose errors the node keeps.
    node.node.create_subscription(String, "text", lambda _: signal.raise_signal(signal.SIGUSR1), 1)
    node.publisher(String, "text", 1).publish(String())
    previous = signal.signal(signal.SIGUSR1, lambda number, frame: interrupts.interrupt())
    try:
        with pytest.raises(KeyboardInterrupt):
            for _ in range(20):
                node.poll(1.0)
    finally:
        signal.signal(signal.SIGUSR1, previous)
        node.close()
    assert "KeyboardInterrupt" not in "".join(capfd.readouterr())
