"""Limits that the server and the command line share."""

DEFAULT_TIME_LIMIT = 10.0  # seconds: under every common gateway's timeout
