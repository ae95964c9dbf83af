"""Rare-event estimation for any system: keyed noise, splitting, scores and intervals."""
