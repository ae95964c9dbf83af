"""Perception error models: which vehicles a detector misses, and how it misplaces the others."""

from stlams_ros.driving.perception.component import Perception
from stlams_ros.driving.perception.settings import PerceptionSettings

__all__ = ["Perception", "PerceptionSettings"]
