"""Rare-event estimation for any system: keyed noise, splitting, scores and intervals."""

from stlams_ros.sampling.api import estimate
from stlams_ros.sampling.noise import Noise
from stlams_ros.sampling.result import Result
from stlams_ros.sampling.system import System

__all__ = ["Noise", "Result", "System", "estimate"]
