"""Rosbags in the MCAP format, written through `rosbags`, so that no ROS is needed."""
