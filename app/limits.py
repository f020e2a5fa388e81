"""Limits that the server and the command line share."""

DEFAULT_TIME_LIMIT = 10.0  # seconds: under every common gateway's timeout
MAX_QUOTES = 50_000
MAX_BODY = 2**20  # bytes of a request
MAX_CHAIN_BODY = 2**24  # and of one that holds quotes, as JSON or as a file
