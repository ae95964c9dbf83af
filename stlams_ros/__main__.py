"""`python -m stlams_ros` is `stlams`."""

import sys

from stlams_ros.cli.main import main

sys.exit(main())
