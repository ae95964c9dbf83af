"""OpenSCENARIO's storyboard as a compiled step function. `scenario.openscenario` fills its tables.

records      the tables of a scenario, and the state of a rollout
player       holds the tables, and steps a batch of rollouts
step         one time step: move, find the instant at which something triggers, execute
execution    the states of stories, acts, events and actions
conditions   triggers, their edges and their delays
actions      what an action does when it starts
motion       moves all entities: `speed` along their paths, `lateral` across the road
trajectories, positions, lanes, distances: the geometry that those need
"""
