"""The time and memory that `mlmc-pricer price BOOK.csv` takes, start-up included."""

import json
import os
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import table
from tests.server import COMMAND

MODEL = Path(__file__).parents[1] / "examples" / "model.json"
BOOKS = [(1000, 12), (1000, 100), (1000, 1000), (10_000, 120), (10_000, 10_000)]


def book(rows: int, maturities: int) -> str:
    """Europeans and Asians of 12 fixings, mixed, struck from 80 to 120, out to two years."""
    draw = random.Random(0)
    years = [draw.uniform(0.1, 2) for _ in range(maturities)]
    lines = ["id,type,option,strike,maturity,fixings"]
    for row in range(rows):
        product, fixings = draw.choice([("european", ""), ("asian", "12")])
        option, strike = draw.choice(["call", "put"]), draw.uniform(80, 120)
        lines.append(f"{row},{product},{option},{strike:.2f},{years[row % maturities]},{fixings}")
    return "\n".join(lines)


def measure(folder: Path, rows: int, maturities: int) -> list[object]:
    path = folder / "book.csv"
    path.write_text(book(rows, maturities))
    flags = ["--model", str(MODEL), "--epsilon", "0.01", "--seed", "0"]
    started = time.perf_counter()
    with subprocess.Popen([COMMAND, "price", path, *flags], stdout=subprocess.PIPE) as process:
        assert process.stdout
        printed = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]  # with the workers'
    elapsed = time.perf_counter() - started
    assert all(result["converged"] for result in json.loads(printed)["results"])
    megabytes = usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return [f"{rows:,}", f"{maturities:,}", elapsed, usage.ru_utime + usage.ru_stime, megabytes]


def measurements(most_rows: float) -> Iterator[list[object]]:
    with TemporaryDirectory() as folder:
        yield from (measure(Path(folder), *size) for size in BOOKS if size[0] <= most_rows)


if __name__ == "__main__":
    header = ["rows", "maturities", "seconds", "CPU seconds", "largest process, MB"]
    table(header, measurements(float(sys.argv[1]) if sys.argv[1:] else float("inf")))
