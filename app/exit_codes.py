"""What the command line exits with."""

BAD_INPUT, UNCONVERGED, INTERRUPTED = 2, 3, 130
