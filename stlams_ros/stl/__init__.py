"""Signal temporal logic: formulas, their parser, and online monitors. Only `Monitor` is public."""

from stlams_ros.stl.batch import BatchMonitor as BatchMonitor
from stlams_ros.stl.batch import Verdicts as Verdicts
from stlams_ros.stl.formula import Formula as Formula
from stlams_ros.stl.formula import body_of as body_of
from stlams_ros.stl.formula import check_signals as check_signals
from stlams_ros.stl.formula import signal_names as signal_names
from stlams_ros.stl.monitor import Monitor
from stlams_ros.stl.parser import parse as parse

__all__ = ["Monitor"]
