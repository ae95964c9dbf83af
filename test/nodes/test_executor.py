import pytest
from support.ros import needs_ros, ros_sandbox  # noqa: F401


@needs_ros
@pytest.mark.parametrize("groups", [False, True])
def test_drain_handles_every_message_that_has_arrived(ros_sandbox, groups):
    from rclpy.duration import Duration
    from std_msgs.msg import Int32

    from stlams_ros.nodes.executor import ExecutorNode

    node, heard = ExecutorNode("listener", [], groups=groups), []
    node.subscribe(Int32, "numbers", lambda message: heard.append(message.data), 10)
    publisher = node.publisher(Int32, "numbers", 10)
    for first in (0, 5):
        node.poll(0.0)  # leaves the executor with a look at the topics that is out of date
        for number in range(first, first + 5):
            publisher.publish(Int32(data=number))
        assert publisher.wait_for_all_acked(Duration(seconds=60))
        node.drain()
        assert heard == list(range(first + 5))
    node.close()
