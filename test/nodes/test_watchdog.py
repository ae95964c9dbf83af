import pytest
from support.ros import needs_ros

from stlams_ros.config.ros import RosSettings
from stlams_ros.errors import InputError, RunError
from stlams_ros.nodes.watchdog import Watchdog

pytestmark = needs_ros


class Timeline:
    """A watch over two nodes, with a clock that the test turns."""

    def __init__(self):
        self.now = 0.0
        settings = RosSettings(timeout=5, startup_timeout=20, busy_timeout=100)
        self.watch = Watchdog(["tracker", "planner"], settings, lambda: self.now)

    def beat(self, name, **fields):
        from stlams_ros.msg import NodeStatus

        self.watch.hear(NodeStatus(name=name, **{"ready": True, "process_id": 1, **fields}))

    def run(self, seconds, **beats):
        for _ in range(seconds):
            self.now += 1.0
            for name, fields in beats.items():
                self.beat(name, **fields(self.now))
            self.watch.check("the next verdicts")


def idle(now):
    return {}


def busy(now):
    return {"busy_for": now}


def test_a_busy_node_is_left_alone_until_the_busy_timeout():
    timeline = Timeline()
    timeline.run(100, tracker=idle, planner=busy)
    with pytest.raises(RunError, match=r"planner node hangs.*ros\.busy_timeout"):
        timeline.run(1, tracker=idle, planner=busy)


def test_the_silent_node_is_named_and_not_those_that_wait_for_it():
    timeline = Timeline()
    timeline.run(1, tracker=idle, planner=idle)
    with pytest.raises(RunError, match="tracker node hangs"):
        timeline.run(6, planner=idle)


def test_a_node_gets_longer_for_its_first_heartbeat():
    timeline = Timeline()
    timeline.run(20, planner=idle)
    assert not timeline.watch.all_ready
    with pytest.raises(RunError, match="tracker node was not heard"):
        timeline.run(1, planner=idle)


def test_time_in_which_the_watcher_was_stopped_is_not_held_against_the_nodes():
    timeline = Timeline()
    timeline.run(1, tracker=idle, planner=idle)
    timeline.now += 3600
    timeline.run(2)
    assert timeline.watch.all_ready


def test_a_lost_message_is_noticed_when_all_are_idle():
    timeline = Timeline()
    timeline.run(50, tracker=idle, planner=lambda now: {"handled": int(now)})
    with pytest.raises(RunError, match="waiting for the next verdicts"):
        timeline.run(12, tracker=idle, planner=idle)


def test_a_reported_error_keeps_its_text_and_its_kind():
    with pytest.raises(InputError, match=r"^no such model$"):
        Timeline().beat("planner", error="no such model", bad_input=True)
    with pytest.raises(RunError, match="planner node failed: no licence"):
        Timeline().beat("planner", error="no licence")


def test_two_runs_in_one_namespace_are_refused():
    timeline = Timeline()
    timeline.beat("planner")
    with pytest.raises(RunError, match="Two planner nodes"):
        timeline.beat("planner", process_id=2)
