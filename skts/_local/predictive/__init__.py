"""The distribution of a new value."""
