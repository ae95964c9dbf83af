"""Reads and writes CommonRoad files."""
