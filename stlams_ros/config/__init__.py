"""The sections of a config, how they are read, and the components that they describe."""
