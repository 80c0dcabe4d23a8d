"""The distribution of a measurement about its curve. Each family is one file."""
