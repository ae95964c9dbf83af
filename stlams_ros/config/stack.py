"""The `stack` section of the config: a planner of the user's, in the place of ours."""

import re
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator, model_validator

from stlams_ros.inputs.settings import Settings

HIGHEST_DOMAIN = 232
CLOCKS = ("first_clock", "clock")  # keys of `Topics`, in the order in which they tick
_WORD = r"_?[A-Za-z](_?[A-Za-z0-9])*_?"
_NAME = rf"/?{_WORD}(/{_WORD})*"
_Argument = Annotated[str, Field(pattern=r"^[^\x00]*$", coerce_numbers_to_str=True)]

# What `profile: autoware` puts in place of the defaults.
_AUTOWARE: dict[str, Any] = {
    "trigger": "clock",
    "restore": "replay",
    "reset": "restart",
    "reference_point": "rear_axle",
    "prediction_horizon": 15.0,
    "topics": {
        "odometry": "/localization/kinematic_state",
        "acceleration": "/localization/acceleration",
        "steering": "/vehicle/status/steering_status",
        "objects": "/perception/object_recognition/objects",
        "lanelet_route": "/planning/route",
        "pointcloud": "/perception/obstacle_segmentation/pointcloud",
        "occupancy_grid": "/perception/occupancy_grid_map/map",
        "operation_mode": "/system/operation_mode/state",
        "engage": "/autoware/engage",
        "mrm_state": "/system/fail_safe/mrm_state",
        "answer": "/planning/trajectory",
    },
}
_AUTOWARE_DETECTIONS = "/perception/object_recognition/detection/objects"


class Topics(Settings):
    """A name without a leading slash lies in the copy's namespace."""

    clock: str = Field("/clock", description="rosgraph_msgs/Clock, to the stack")
    first_clock: str = Field(
        "/clock_first",
        description="the same, for nodes whose timers are to fire before the others'",
    )
    odometry: str = Field("odometry", description="nav_msgs/Odometry, to the stack")
    objects: str = Field("objects", description="stlams_ros/Objects, or Autoware's, to the stack")
    lanes: str = Field("lanes", description="stlams_ros/Lanes, latched, to the stack")
    ego_box: str = Field(
        "ego_box", description="stlams_ros/Object, latched: the ego's size, in its own frame"
    )
    tf: str | None = Field("/tf", description="the ego's pose, where tf2_msgs is installed")
    tf_static: str | None = Field("/tf_static", description="its centre and its axles, likewise")
    acceleration: str | None = Field(
        None, description="geometry_msgs/AccelWithCovarianceStamped, to the stack"
    )
    steering: str | None = Field(
        None, description="autoware_vehicle_msgs/SteeringReport, to the stack"
    )
    route: str | None = Field(None, description="nav_msgs/Path, latched: the ego's lane ahead")
    goal: str | None = Field(None, description="geometry_msgs/PoseStamped, latched: its end")
    lanelet_route: str | None = Field(None, description="Autoware's LaneletRoute, latched")
    pointcloud: str | None = Field(None, description="sensor_msgs/PointCloud2, always empty")
    occupancy_grid: str | None = Field(None, description="nav_msgs/OccupancyGrid, always free")
    operation_mode: str | None = Field(None, description="Autoware's OperationModeState, latched")
    engage: str | None = Field(None, description="Autoware's Engage, always true")
    mrm_state: str | None = Field(None, description="Autoware's MrmState, always NORMAL")
    answer: str = Field(
        "command", description="the stack's command or trajectory, of any supported type"
    )

    @field_validator("*")
    @classmethod
    def _valid(cls, name: str | None) -> str | None:
        return None if name is None else _checked_name(name)

    @model_validator(mode="after")
    def _distinct(self) -> "Topics":
        names = [name for name in self.model_dump().values() if name]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two topics are called {name}.")
        return self


class Qos(Settings):
    reliability: Literal["reliable", "best_effort"] = Field(
        "reliable", description="of what is sent to the stack; `reliable` suits every subscriber"
    )
    durability: Literal["volatile", "transient_local"] = Field(
        "volatile", description="of what is sent to the stack at each step"
    )
    answer_reliability: Literal["auto", "reliable", "best_effort"] = Field(
        "auto", description="of our subscriptions; `auto` follows the stack's publisher"
    )


class StackSettings(Settings):
    """Read when `planner.kind` is `external`."""

    profile: Literal["plain", "autoware"] = Field(
        "plain", description="`autoware` sends Autoware's messages and changes the defaults to suit"
    )
    command: list[_Argument] = Field(
        [],
        description="argument list that starts one copy, with {python}, {ros_args}, {namespace}, "
        "{copy} and {map} filled in; empty attaches to a running stack",
    )
    folder: str | None = Field(
        None, min_length=1, description="where `command` runs; by default the config's folder"
    )
    environment: dict[str, _Argument] = Field({}, description="variables added for `command`")
    copies: int = Field(1, ge=1, le=64, description="copies that share the rollouts")
    isolation: Literal["domain", "namespace"] = Field(
        "domain", description="what each copy has of its own"
    )
    domain: int | None = Field(
        None,
        ge=0,
        le=HIGHEST_DOMAIN,
        description="ROS domain of the first copy; by default a free one for a copy that gets its "
        "own, else ROS_DOMAIN_ID",
    )
    namespace: str | None = Field(
        None, description="of the stack, with {copy} filled in; by default / or a new one"
    )

    restore: Literal["snapshot", "replay", "stateless"] = Field(
        "replay", description="how the stack is brought to the step at which a rollout branches"
    )
    reset: Literal["service", "restart"] = Field(
        "service", description="how `replay` makes the stack forget"
    )
    reset_service: str = Field("reset", description="a std_srvs/Trigger or std_srvs/Empty service")
    tolerance: float = Field(
        1e-6, ge=0, le=100, description="repeated answers may differ by this, m/s² and rad/s"
    )

    trigger: Literal["objects", "odometry", "clock", "all"] = Field(
        "objects",
        description="what the stack answers to: an input, `clock` for a timer, or `all` if it "
        "waits for inputs of equal stamps",
    )
    tick: float | None = Field(
        None,
        ge=0.001,
        le=1,
        description="of the stack's clock and odometry, s; by default the time step, or what the "
        "check finds under `trigger: clock`",
    )
    period: float | None = Field(
        None, ge=0.001, le=60, description="between answers, s; found under `trigger: clock`"
    )
    warm_up: float = Field(
        0.0, ge=0, le=600, description="least time for which inputs flow before a rollout, s"
    )
    engaged_topic: str | None = Field(
        None, description="a std_msgs/Bool of the stack's: the warm-up lasts until it is true"
    )
    max_silence: float = Field(
        1.0,
        ge=0,
        le=60,
        description="longest simulated time for which the last command holds when answers fail, s",
    )
    wait_for: list[str] = Field(
        [], description="more topics on which a step awaits a message with its stamp"
    )
    barrier: bool = Field(
        True,
        description="call the nodes' get_parameters service to learn that they have read their "
        "inputs; otherwise only wait until DDS has delivered them",
    )
    timeout: float = Field(
        30.0, ge=0.1, le=86_400, description="longest wait for an answer or a warm-up, s"
    )
    startup_timeout: float = Field(
        60.0, ge=0.1, le=86_400, description="longest wait for the stack's topics and services, s"
    )
    on_invalid: Literal["brake", "stop"] = Field(
        "brake",
        description="after a NaN or a useless trajectory: apply and count "
        "`planner.fallback_braking`, or end the run",
    )

    objects: Literal["tracks", "detections"] = Field(
        "tracks", description="`detections` are raw, for a stack with a tracker of its own"
    )
    map_frame: str = Field("map", min_length=1, max_length=150, description="frame of all poses")
    vehicle_frame: str = Field(
        "base_link", min_length=1, max_length=150, description="frame of the ego's speeds"
    )
    reference_point: Literal["centre", "rear_axle"] | float = Field(
        "centre", description="what odometry and trajectories locate, or m ahead of the centre"
    )
    look_ahead: float = Field(
        0.4, ge=0.05, le=5, description="how far ahead the follower aims on a trajectory, s"
    )
    prediction_horizon: float | None = Field(
        None,
        ge=0.5,
        le=30,
        description="length of the predicted paths, s; by default the planner's",
    )
    actuator_delay: float = Field(
        0.0, ge=0, le=5, description="dead time before a command begins to act, s"
    )
    actuator_lag: float = Field(
        0.0, ge=0, le=5, description="time constant with which the vehicle then follows it, s"
    )
    record: list[str] = Field([], description="the stack's own topics, for each failure's bag")
    topics: Topics = Topics()
    qos: Qos = Qos()

    @property
    def resets_by_service(self) -> bool:
        return self.restore == "replay" and self.reset == "service"

    @model_validator(mode="before")
    @classmethod
    def _apply_profile(cls, values: Any) -> Any:
        if not isinstance(values, dict) or values.get("profile") != "autoware":
            return values
        topics = values.get("topics", {})
        if isinstance(topics, dict):
            raw = values.get("objects") == "detections"
            objects = {"objects": _AUTOWARE_DETECTIONS} if raw else {}
            topics = {**_AUTOWARE["topics"], **objects, **topics}
        return {**_AUTOWARE, **values, "topics": topics}

    @field_validator("command", mode="before")
    @classmethod
    def _no_shell(cls, command: Any) -> Any:
        if isinstance(command, str):
            raise ValueError("no shell reads this, so give a list, such as [ros2, run, pkg, node].")
        if isinstance(command, list) and any(isinstance(word, dict) for word in command):
            raise ValueError('put a placeholder in quotes, as in ["{python}", planner.py].')
        return command

    @field_validator("environment")
    @classmethod
    def _valid_variables(cls, variables: dict[str, str]) -> dict[str, str]:
        for name in variables:
            if not name.isidentifier():
                raise ValueError(f"{name[:60]!r} is no name for a variable.")
        return variables

    @field_validator("reset_service", "engaged_topic")
    @classmethod
    def _valid_name(cls, name: str | None) -> str | None:
        return None if name is None else _checked_name(name)

    @field_validator("wait_for", "record")
    @classmethod
    def _valid_topics(cls, names: list[str]) -> list[str]:
        return [_checked_name(name) for name in names]

    @field_validator("namespace")
    @classmethod
    def _valid_namespace(cls, name: str | None) -> str | None:
        if name is None or name == "/":
            return None
        _checked_name(name.replace("{copy}", "0"))
        return "/" + name.removeprefix("/")

    @field_validator("reference_point")
    @classmethod
    def _on_the_vehicle(cls, point: str | float) -> str | float:
        if isinstance(point, float) and abs(point) > 20:
            raise ValueError(f"{point:g} m from the centre is not on the vehicle.")
        return point

    @model_validator(mode="after")
    def _consistent(self) -> "StackSettings":
        if self.restore == "replay" and self.reset == "restart" and not self.command:
            raise ValueError("`reset: restart` needs the `command` that starts the stack.")
        if self.isolation == "domain":
            if (self.domain or 0) + self.copies - 1 > HIGHEST_DOMAIN:
                raise ValueError(f"the last copy's domain would be above {HIGHEST_DOMAIN}.")
        elif self.namespace is None and not self.command:
            raise ValueError("give the `namespace` of the running stack.")
        elif self.namespace is not None and self.copies > 1 and "{copy}" not in self.namespace:
            raise ValueError("each copy needs its own `namespace`, such as /car{copy}.")
        return self


def _checked_name(name: str) -> str:
    if len(name) > 150 or not re.fullmatch(_NAME, name):
        raise ValueError(
            f"{name[:60]!r} is no ROS name: use letters, digits and single underscores between "
            "slashes."
        )
    return name
