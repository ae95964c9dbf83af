"""The bridge: takes the planner's place, and shows a user's stack one ordinary vehicle at a time.

engine, report         the orchestrator's side: hands out one rollout a copy, prints the check
node, check, conduct   the node in the loop, and the trials before a long run
copies, places         all copies of the stack, and where each lives
stack_copy, memory     one copy: start it, restore it, drive it
restorer, recording    its reset and snapshot services, and its own topics for a bag
ticks, engagement      one step, tick by tick, and the warm-up before the first
timeline, rate, pace   its clock, finding how finely that must tick, and what was found
motion                 the vehicle between two steps
exchange, inbox        one tick in lockstep, and which message answers it
wiring, link, barrier  finding the stack in the ROS graph, and waiting for it
observation, inputs, routes, answers, follower   between our arrays and its messages
autoware, autoware_system   the same for Autoware, and engaging it
suggest                a config for a stack that is running
"""
