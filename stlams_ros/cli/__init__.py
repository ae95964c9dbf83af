"""Private: the `stlams` command, one subcommand a file."""
