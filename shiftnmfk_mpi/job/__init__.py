"""A job in its folder: running, resuming, stopping, and analysing again."""
