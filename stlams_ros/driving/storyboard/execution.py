"""The life of storyboard elements (ASAM OpenSCENARIO XML 1.3, section 8.4).

Nothing here takes time, so one element's end can start the next at the same instant. An element
runs at most once in a time step, as in a player with a fixed step.
"""

from stlams_ros.driving.storyboard.actions import is_running, start_action, stop_action
from stlams_ros.driving.storyboard.conditions import arm, fires
from stlams_ros.driving.storyboard.records import NONE, STORYBOARD, Phase, Priority, Story, kernel


@kernel
def execute(story: Story) -> None:
    """Start, stop and end elements until nothing more happens at this instant."""
    changed = True
    while changed and not story.clock.terminated:
        changed = False
        for index in range(len(story.elements)):
            element, phase = story.elements[index], story.statuses[index].phase
            if phase == Phase.RUNNING and fires(story, element.stop_first, element.stop_last):
                if index == STORYBOARD:
                    story.clock.terminated, story.statuses[index].stopped = 1, story.clock.time
                    break
                _stop(story, index)
                changed = True
            elif phase == Phase.STANDBY and (
                element.start_first == element.start_last
                or fires(story, element.start_first, element.start_last)
            ):
                changed |= _trigger(story, index)
        for index in range(len(story.elements) - 1, STORYBOARD, -1):
            if story.statuses[index].phase == Phase.RUNNING and _is_over(story, index):
                _end(story, index)
                changed = True
    for index in range(len(story.entities)):
        story.entities[index].changed = 0


@kernel
def _enter(story: Story, index: int, phase: Phase) -> None:
    element = story.elements[index]
    story.statuses[index].phase = phase.value
    arm(story, element.start_first, element.start_last, phase == Phase.STANDBY)
    arm(story, element.stop_first, element.stop_last, phase == Phase.RUNNING)


@kernel
def _trigger(story: Story, index: int) -> bool:
    """Start an element whose trigger has fired, as its priority allows. Return False to wait."""
    element, status = story.elements[index], story.statuses[index]
    if status.last_sample == story.clock.sample:
        story.clock.pending = 1
        return False
    status.last_sample = story.clock.sample
    status.runs += 1
    sibling = element.parent + 1
    while element.priority != Priority.PARALLEL and sibling < story.elements[element.parent].last:
        if story.statuses[sibling].phase == Phase.RUNNING:
            if element.priority == Priority.SKIP:
                status.skipped = story.clock.time
                _enter(story, index, _after_a_run(story, index))
                return True
            _stop(story, sibling)
        sibling = story.elements[sibling].last
    start(story, index)
    return True


@kernel
def start(story: Story, index: int) -> None:
    element, status = story.elements[index], story.statuses[index]
    status.started = story.clock.time
    if status.first_sample == NONE:
        status.first_sample = max(story.clock.sample, 1)  # only steps report their events
    _enter(story, index, Phase.RUNNING)
    for below in range(index + 1, element.last):
        story.statuses[below].runs = 0
        is_child = story.elements[below].parent == index
        _enter(story, below, Phase.STANDBY if is_child else Phase.IDLE)
    if element.action != NONE:
        start_action(story, element.action)


@kernel
def _stop(story: Story, index: int) -> None:
    for each in range(index, story.elements[index].last):
        if story.statuses[each].phase != Phase.COMPLETE:
            stop_action(story, story.elements[each].action)
            story.statuses[each].stopped = story.clock.time
            _enter(story, each, Phase.COMPLETE)


@kernel
def _is_over(story: Story, index: int) -> bool:
    element = story.elements[index]
    if element.action != NONE:
        return not is_running(story, element.action)
    child = index + 1
    while child < element.last and story.statuses[child].phase == Phase.COMPLETE:
        child = story.elements[child].last
    return child == element.last


@kernel
def _end(story: Story, index: int) -> None:
    element, status, now = story.elements[index], story.statuses[index], story.clock.time
    if element.action != NONE and status.stopped == now:
        story.statuses[element.parent].stopped = now  # another action has taken its actor
    elif status.stopped < status.started or status.stopped != now:
        status.ended = now
    _enter(story, index, _after_a_run(story, index))


@kernel
def _after_a_run(story: Story, index: int) -> Phase:
    again = story.statuses[index].runs < story.elements[index].max_runs
    return Phase.STANDBY if again else Phase.COMPLETE
