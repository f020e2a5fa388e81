"""Another name for `benchmarks.accuracy`, kept for the scripts that call it."""

import sys

from benchmarks.accuracy import main

if __name__ == "__main__":
    sys.exit(main())
