"""Private: the driving loop and the traffic rules. Knows no ROS."""
