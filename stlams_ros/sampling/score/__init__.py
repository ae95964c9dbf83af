"""What splitting ranks by: the simple scores, and the automatic one with its pilot and fit."""
