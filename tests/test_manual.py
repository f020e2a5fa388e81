"""The README's and the tutorial's commands, run as written, give the answers that they show."""

import io
import json
import math
import re
import shlex
import shutil
from contextlib import redirect_stdout
from pathlib import Path

import pytest

from app import cli
from tests.server import PATIENCE

ROOT = Path(__file__).parents[1]
FIGURE = re.compile(r"(-?[\d.]+) ± ([\d.]+)")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def examples(page, program):
    """Each block of that program's commands, with the answer that is shown after it."""
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)
    for (language, block), (_, answer) in zip(blocks, [*blocks[1:], ("", "")], strict=True):
        if language == "sh" and Path(block.split()[0]).name == program:
            yield block.replace("\\\n", ""), answer


def run(line):
    command, _, file = line.partition(" > ")
    with redirect_stdout(io.StringIO() if file else Terminal()) as shown:
        assert cli.main([*shlex.split(command)[1:], "--time-limit", str(PATIENCE)]) == 0
    if file:
        Path(file).write_text(shown.getvalue())
    return re.sub(r"\x1b\[[\d;]*m", "", shown.getvalue())


def figures(text):
    """Each value and its error, by the words that begin its line and its place in that line."""
    return {
        (*line[: found[0].start()].split(), place): (float(each[1]), float(each[2]))
        for line in text.splitlines()
        if (found := list(FIGURE.finditer(line)))
        for place, each in enumerate(found)
    }


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md"])
def test_the_commands(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "100")
    checked = 0
    for commands, answer in examples(page, "mlmc-pricer"):
        shown = figures("".join(map(run, commands.splitlines())))
        for name, (promised, its_error) in figures(answer).items():
            value, error = shown[name]
            assert abs(value - promised) <= 4 * math.hypot(error, its_error), name
            checked += 1
    assert checked == len(FIGURE.findall((ROOT / page).read_text("utf-8"))) > 0


def test_the_readmes_request(server):
    ((command, shown),) = examples("README.md", "curl")
    _, url, *_, body = shlex.split(command)
    answer = server.price(json.loads(body), url.removeprefix("http://127.0.0.1:8000"))
    promised = json.loads(shown)
    assert answer["converged"] and answer["warnings"] == promised["warnings"]
    assert abs(answer["price"] - promised["price"]) < 4 * answer["request"]["epsilon"]
    assert promised.keys() <= answer.keys()
    assert promised["levels"][0].keys() <= answer["levels"][0].keys()
