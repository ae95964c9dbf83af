"""The columns of the arrays that pass around the driving loop. All are float64, in SI units.

The true world, the detections and the tracks share one layout, `(rollouts, slots, VEHICLE_WIDTH)`.
Slot 0 is the ego, which knows its own state exactly. Every other vehicle keeps one slot for the
whole scenario, and its row is all zeros while it is absent, undetected or untracked.
"""

EGO = 0

PRESENT = 0  # 1 or 0
X = 1  # the box's centre in the map frame
Y = 2
YAW = 3
SPEED = 4
ACCELERATION = 5  # as applied over the step that ended here
YAW_RATE = 6
S = 7  # along the road's reference line
D = 8  # to the left of it
HEADING = 9  # yaw relative to it
LENGTH = 10
WIDTH = 11
HEIGHT = 12
VEHICLE_WIDTH = 13

# A command, `(rollouts, COMMAND_WIDTH)`.
COMMAND_ACCELERATION = 0
COMMAND_YAW_RATE = 1
COMMAND_FALLBACK = 2  # 1 where the planner failed and its stated fallback action was used
COMMAND_WIDTH = 3
# Two more columns, where the command is the mean over a stack's ticks: how far those move the ego
# in x and y from where the mean leads.
COMMAND_SHIFT = slice(COMMAND_WIDTH, COMMAND_WIDTH + 2)

WAYPOINTS = 3  # of a plan, each as s, d and speed: at a quarter, a half and all of the horizon
