"""The bridge: takes the planner's place, and shows a user's stack one ordinary vehicle at a time.

engine, report         the orchestrator's side: hands out one rollout a copy, prints the check
node, check            the node in the loop, and the trials before a long run
copies, places         all copies of the stack, and where each lives
stack_copy, memory     one copy: start it, restore it, drive it
timeline               its clock
exchange, inbox        one step in lockstep, and which message answers it
wiring, link           finding the stack in the ROS graph, and waiting for it
observation, inputs, autoware, answers, follower   between our arrays and its messages
"""
