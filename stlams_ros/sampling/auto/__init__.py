"""The automatic score: forecast every atom, then ask how unlikely a violation still is."""
