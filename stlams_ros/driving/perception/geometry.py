"""From the true world to what a model reads, and from its errors back to detections."""

import math

import numpy as np
from numba import njit

from stlams_ros.driving.columns import EGO, HEIGHT, LENGTH, PRESENT, WIDTH, YAW, X, Y

# In the ego's frame: x forward and y left of the centre of its box, where the sensor sits.
FEATURES = ("x", "y", "yaw", "length", "width", "height", "visibility")
_X, _Y, _YAW, _LENGTH, _WIDTH, _HEIGHT, _VISIBILITY = range(len(FEATURES))
_FEATURE_COUNT = len(FEATURES)
SIZES = slice(_LENGTH, _HEIGHT + 1)
# With heights, visibility goes on falling below the lowest category, which holds at this visible
# share (its middle), down to 0 for a box that is wholly hidden.
_BARELY_VISIBLE = 0.2

# A box as the sensor sees it: the sensor's position and the ego's heading in the box's own frame,
# the box's half sizes and height, and the bearings that it covers, from _FIRST anticlockwise over
# _SPAN.
_SENSOR_X, _SENSOR_Y, _TURN, _HALF_LENGTH, _HALF_WIDTH, _TOP, _FIRST, _SPAN = range(8)
_VIEW_WIDTH = 8
# A shadow on a box: the bearings that it spans, and the share of the box's height that it covers.
_START, _END, _COVER = range(3)
_TWO_PI = 2 * math.pi


@njit(cache=True, nogil=True)
def _wrap(angle: float) -> float:
    return angle - _TWO_PI * math.floor(angle / _TWO_PI + 0.5)


@njit(cache=True, nogil=True)
def _find_bearings(views: np.ndarray, i: int) -> None:
    """Fill in the bearings between box i's two outermost corners."""
    x, y = -views[i, _SENSOR_X], -views[i, _SENSOR_Y]
    half_length, half_width = views[i, _HALF_LENGTH], views[i, _HALF_WIDTH]
    if abs(x) <= half_length and abs(y) <= half_width:
        views[i, _FIRST] = views[i, _SPAN] = 0.0  # around the sensor: hides nothing, never hidden
        return
    right_x, right_y, left_x, left_y = x, y, x, y
    for corner in range(4):
        corner_x = x + (half_length if corner & 1 else -half_length)
        corner_y = y + (half_width if corner & 2 else -half_width)
        if right_x * corner_y < right_y * corner_x:
            right_x, right_y = corner_x, corner_y
        if left_x * corner_y > left_y * corner_x:
            left_x, left_y = corner_x, corner_y
    views[i, _FIRST] = math.atan2(right_y, right_x) - views[i, _TURN]
    views[i, _SPAN] = math.atan2(
        right_x * left_y - right_y * left_x, right_x * left_x + right_y * left_y
    )


@njit(cache=True, nogil=True)
def _ray_length(views: np.ndarray, i: int, bearing: float) -> float:
    """How far a ray that is known to hit box i travels before it does."""
    along, across = math.cos(bearing + views[i, _TURN]), math.sin(bearing + views[i, _TURN])
    length = 0.0
    gap = abs(views[i, _SENSOR_X]) - views[i, _HALF_LENGTH]
    if gap > 0:
        length = gap / max(abs(along), 1e-12)
    gap = abs(views[i, _SENSOR_Y]) - views[i, _HALF_WIDTH]
    if gap > 0:
        length = max(length, gap / max(abs(across), 1e-12))
    return length


@njit(cache=True, nogil=True)
def _visible_share(
    views: np.ndarray, count: int, i: int, shadows: np.ndarray, sensor_height: float
) -> float:
    """The share of box i's outline that no other box hides. From height 0, all are equally tall."""
    first, span = views[i, _FIRST], views[i, _SPAN]
    if span <= 0:
        return 1.0
    found = 0
    for other in range(count):
        offset = _wrap(views[other, _FIRST] - first)
        start, end = max(offset, 0.0), min(offset + views[other, _SPAN], span)
        if other == i or end <= start:
            continue
        # Boxes that do not touch keep one order along every ray that hits both.
        bearing = first + 0.5 * (start + end)
        near, far = _ray_length(views, other, bearing), _ray_length(views, i, bearing)
        if near >= far:
            continue
        cover = 1.0
        if sensor_height > 0 and views[i, _TOP] > 0 and views[other, _TOP] > 0:
            shadow_top = sensor_height + (views[other, _TOP] - sensor_height) * far / near
            cover = min(1.0, shadow_top / views[i, _TOP])
        if end - start >= span and cover == 1:
            return 0.0
        place = found
        while place > 0 and shadows[place - 1, _START] > start:
            for column in range(3):
                shadows[place, column] = shadows[place - 1, column]
            place -= 1
        shadows[place, _START], shadows[place, _END], shadows[place, _COVER] = start, end, cover
        found += 1
    return 1.0 - _hidden_area(shadows, found) / span


@njit(cache=True, nogil=True)
def _hidden_area(shadows: np.ndarray, found: int) -> float:
    """The area of the union of shadows that are sorted by their starts, a layer at a time."""
    area, level = 0.0, 0.0
    while level < 1:
        width, swept, top = 0.0, 0.0, 1.0
        for shadow in range(found):
            if shadows[shadow, _COVER] > level:
                width += max(0.0, shadows[shadow, _END] - max(shadows[shadow, _START], swept))
                swept, top = max(swept, shadows[shadow, _END]), min(top, shadows[shadow, _COVER])
        area, level = area + (top - level) * width, top
    return area


@njit(cache=True, nogil=True)
def sight(
    world: np.ndarray,
    reach: float,
    longest: float,
    widest: float,
    occlusion: bool,
    heights: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the FEATURES (m, 7) of the vehicles within `reach`, and each one's flat index.

    The index is `rollout * slots + slot`. A box larger than `longest` by `widest` is placed where
    its nearest piece of that size lies, so that a long barrier beside the ego counts as near.
    With `heights`, a box can show above a nearer one, and its visibility can fall to 0.
    """
    rollouts, slots = world.shape[0], world.shape[1]
    features = np.empty((rollouts * slots, _FEATURE_COUNT))
    index = np.empty(rollouts * slots, np.int64)
    views, shadows = np.empty((slots, _VIEW_WIDTH)), np.empty((slots, 3))
    m = 0
    for row in range(rollouts):
        ego_cos, ego_sin = math.cos(world[row, EGO, YAW]), math.sin(world[row, EGO, YAW])
        count = 0
        for slot in range(1, slots):
            if world[row, slot, PRESENT] <= 0:
                continue
            length, width = world[row, slot, LENGTH], world[row, slot, WIDTH]
            east = world[row, slot, X] - world[row, EGO, X]
            north = world[row, slot, Y] - world[row, EGO, Y]
            if east * east + north * north > (reach + length + width) ** 2:
                continue
            x, y = ego_cos * east + ego_sin * north, ego_cos * north - ego_sin * east
            yaw = _wrap(world[row, slot, YAW] - world[row, EGO, YAW])
            cos, sin = math.cos(yaw), math.sin(yaw)
            sensor_x, sensor_y = -cos * x - sin * y, sin * x - cos * y
            spare_x, spare_y = max(0.0, length - longest) / 2, max(0.0, width - widest) / 2
            shift_x = min(max(sensor_x, -spare_x), spare_x)
            shift_y = min(max(sensor_y, -spare_y), spare_y)
            x, y = x + cos * shift_x - sin * shift_y, y + sin * shift_x + cos * shift_y
            if x * x + y * y > reach * reach:
                continue
            at = m + count
            index[at] = row * slots + slot
            features[at, _X], features[at, _Y], features[at, _YAW] = x, y, yaw
            features[at, _LENGTH], features[at, _WIDTH] = length, width
            features[at, _HEIGHT], features[at, _VISIBILITY] = world[row, slot, HEIGHT], 4.0
            if occlusion:
                views[count, _SENSOR_X], views[count, _SENSOR_Y] = sensor_x, sensor_y
                views[count, _HALF_LENGTH], views[count, _HALF_WIDTH] = length / 2, width / 2
                views[count, _TURN], views[count, _TOP] = -yaw, world[row, slot, HEIGHT]
                _find_bearings(views, count)
            count += 1
        sensor_height = world[row, EGO, HEIGHT] / 2 if heights else 0.0
        for i in range(count if occlusion else 0):
            share = _visible_share(views, count, i, shadows, sensor_height)
            # nuScenes' four categories
            features[m + i, _VISIBILITY] = 1.0 + (share > 0.4) + (share > 0.6) + (share >= 0.8)
            if heights and share < _BARELY_VISIBLE:
                features[m + i, _VISIBILITY] = max(0.0, share - 1e-9) / _BARELY_VISIBLE
        m += count
    return features[:m], index[:m]


@njit(cache=True, nogil=True)
def place_detections(world: np.ndarray, index: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Return detections of the vehicles in `index`, moved by `errors` in the ego's frame."""
    rollouts, slots, width = world.shape
    detections = np.zeros((rollouts, slots, width))
    for row in range(rollouts):
        for column in range(width):
            detections[row, EGO, column] = world[row, EGO, column]
    for i in range(len(index)):
        row, slot = index[i] // slots, index[i] % slots
        cos, sin = math.cos(world[row, EGO, YAW]), math.sin(world[row, EGO, YAW])
        detections[row, slot, PRESENT] = 1.0
        detections[row, slot, X] = world[row, slot, X] + cos * errors[i, 0] - sin * errors[i, 1]
        detections[row, slot, Y] = world[row, slot, Y] + sin * errors[i, 0] + cos * errors[i, 1]
        detections[row, slot, YAW] = _wrap(world[row, slot, YAW] + errors[i, 2])
        detections[row, slot, LENGTH] = world[row, slot, LENGTH]
        detections[row, slot, WIDTH] = world[row, slot, WIDTH]
        detections[row, slot, HEIGHT] = world[row, slot, HEIGHT]
    return detections
