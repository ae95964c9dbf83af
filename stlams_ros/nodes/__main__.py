"""`python -m stlams_ros.nodes NAME` runs one node."""

from stlams_ros.nodes.main import main

main()
