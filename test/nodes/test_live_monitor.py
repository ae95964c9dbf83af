"""The live monitor in a process of its own, fed and read over DDS."""

import math
import signal
import sys

import pytest
from support.ros import needs_ros, ros_sandbox, wait_until  # noqa: F401

pytestmark = needs_ros
COMMAND = [sys.executable, "-m", "stlams_ros.nodes.live_monitor", "--ros-args"]


class Car:
    """Publishes a speed (best effort) and a limit (once, latched), and listens to the monitor."""

    def __init__(self, sandbox):
        import rclpy
        from diagnostic_msgs.msg import DiagnosticArray
        from geometry_msgs.msg import Twist
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
        from std_msgs.msg import Bool, Float64

        self.sandbox, self.context = sandbox, rclpy.Context()
        self.context.init(args=[])
        node = self.node = rclpy.create_node("car", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(node)
        self.twist, self.monitor, self.heard = Twist(), None, {}
        self.velocity = node.create_publisher(Twist, "/car/velocity", qos_profile_sensor_data)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        node.create_publisher(Float64, "/limit", latched).publish(Float64(data=30.0))
        for kind, name in ((Float64, "robustness"), (Bool, "satisfied")):
            node.create_subscription(
                kind, f"/live_monitor/{name}", lambda m, n=name: self.heard.update({n: m.data}), 10
            )
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_status, 10)

    def _on_status(self, message):
        self.heard["status"] = message.status[0].message
        self.heard["facts"] = {pair.key: pair.value for pair in message.status[0].values}

    def start_monitor(self, *parameters):
        words = [word for parameter in parameters for word in ("-p", parameter)]
        self.monitor = self.sandbox.start(*COMMAND, *words)

    def drive(self, speed):
        """Publish the speed, unless it is None, and take in what has arrived."""
        if speed is not None:
            self.twist.linear.x = speed
            self.velocity.publish(self.twist)
        for _ in range(20):
            self.executor.spin_once(timeout_sec=0)

    def drive_until(self, speed, **expected):
        def arrived():
            assert self.monitor.poll() is None, self.monitor.communicate()[1]
            self.drive(speed)
            return all(str(self.heard.get(key)) == str(value) for key, value in expected.items())

        wait_until(arrived, expected)

    def close(self):
        if self.monitor is not None:
            self.monitor.kill()
            self.monitor.communicate()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()


@pytest.fixture
def car(ros_sandbox):
    car = Car(ros_sandbox)
    yield car
    car.close()


def test_a_violation_and_a_nan_on_live_topics_are_reported(car):
    car.start_monitor(
        "spec:=always (v < limit)", "signals:=[v=/car/velocity.linear.x]", "max_gap:=1000"
    )
    car.drive_until(None, status="waiting for /car/velocity.linear.x")
    car.drive_until(20.0, robustness=10.0, satisfied=True)
    car.drive_until(math.nan, robustness=math.nan, status="stale or NaN: v")
    car.drive_until(25.0, robustness=5.0, status="satisfied so far, on incomplete input")
    assert int(car.heard["facts"]["NaN values of v"]) > 0
    car.drive_until(32.0, robustness=-2.0, satisfied=False, status="violated")
    car.monitor.send_signal(signal.SIGINT)
    errors = car.monitor.communicate(timeout=60)[1]
    assert "Traceback" not in errors
    assert "at the end: violated" in errors
    assert car.monitor.returncode == 0


def test_a_topic_that_falls_silent_is_reported(car):
    car.start_monitor("spec:=always (car.velocity.linear.x < 30)", "dt:=0.05", "max_gap:=0.5")
    car.drive_until(20.0, robustness=10.0)
    car.drive_until(None, robustness=math.nan, status="stale or NaN: car.velocity.linear.x")


def test_no_value_is_missed_before_the_clock_from_another_qos_or_in_a_burst(car):
    from rclpy.qos import qos_profile_sensor_data
    from rosgraph_msgs.msg import Clock
    from std_msgs.msg import Float64

    def tick_until(publisher, value, **expected):
        def arrived():
            now.clock.sec += 1
            clock.publish(now)
            publisher.publish(Float64(data=value))
            car.drive(None)
            return all(car.heard.get(key) == wanted for key, wanted in expected.items())

        wait_until(arrived, expected)

    now, clock = Clock(), car.node.create_publisher(Clock, "/clock", 10)
    now.clock.sec = 1_700_000_000
    reliable = car.node.create_publisher(Float64, "/gap", 1000)
    car.start_monitor("spec:=always (gap > 0)", "use_sim_time:=true", "dt:=1", "max_gap:=.inf")
    wait_until(reliable.get_subscription_count, "the subscription")
    for _ in range(3):
        reliable.publish(Float64(data=2.0))
        car.heard.clear()
        car.drive_until(None, status="waiting for the clock")
    tick_until(reliable, 9.0, robustness=2.0)
    car.monitor.send_signal(signal.SIGSTOP)  # a burst comes while the monitor is held up
    for k in range(300):
        reliable.publish(Float64(data=1.5 if k == 20 else 5.0))
    car.monitor.send_signal(signal.SIGCONT)
    tick_until(reliable, 5.0, robustness=1.5)
    hasty = car.node.create_publisher(Float64, "/gap", qos_profile_sensor_data)
    tick_until(hasty, 1.0, robustness=1.0, status="satisfied so far, on incomplete input")


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ([], "spec must be"),
        (["spec:=always (v <"], "^"),
        (["spec:=v", "dt:=0"], "dt must be"),
        (["spec:=car.velocity.linar.x"], "Did you mean 'linear'"),
    ],
)
def test_bad_parameters_end_the_node_with_status_2(car, parameters, cause):
    car.start_monitor(*parameters)
    wait_until(lambda: car.drive(1.0) or car.monitor.poll() is not None, "the node to end")
    errors = car.monitor.communicate()[1]
    assert car.monitor.returncode == 2
    assert cause in errors
    assert "Traceback" not in errors
