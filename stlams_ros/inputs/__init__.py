"""Private: reading and checking the files that users save or type."""
