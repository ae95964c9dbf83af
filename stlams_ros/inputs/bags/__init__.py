"""Reads rosbags as recorders leave them, with no ROS. What cannot be read is reported."""
