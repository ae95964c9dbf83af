"""Tracks the other vehicles from their detections, and predicts where they will be."""

from stlams_ros.driving.tracker.settings import TrackerSettings
from stlams_ros.driving.tracker.tracks import Tracker, Tracks

__all__ = ["Tracker", "TrackerSettings", "Tracks"]
