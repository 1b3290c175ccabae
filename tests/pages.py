"""Run the code on the manual's pages, and renew their outputs and figures.

    python -m tests.pages [PAGE …]

A ``text`` block straight after a ``python`` block holds what that prints. An image in ``figures/``
between it and the next block is the figure that it draws. In a ``console`` block, each
``$ wearline`` command is followed by its output. `tests.outputs` says how near an output must be.
If its figures cannot be repeated, put ``<!-- left to chance: WHY -->`` on the line before the code.
"""

import contextlib
import io
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from wearline.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(
    r"^(?P<chance><!-- left to chance: [^\n]* -->\n)?"
    r"```(?P<language>python|console)\n(?P<code>.*?)^```\n"
    r"(?:\n```text\n(?P<output>.*?)^```\n)?(?P<prose>.*?)(?=^```|^<!-- left|\Z)",
    re.DOTALL | re.MULTILINE,
)
_COMMAND = re.compile(
    r"^\$ wearline (?P<words>(?:.*\\\n)*.*)\n(?P<output>(?:(?!\$).*\n)*)", re.MULTILINE
)
_FIGURE = re.compile(r"((?:docs/)?figures/[\w-]+\.png)")


def blocks(page):
    return list(_BLOCK.finditer(page.read_text("utf-8")))


def commands(block):
    return list(_COMMAND.finditer(block["code"])) if block["language"] == "console" else []


def figure_of(block):
    found = _FIGURE.search(block["prose"])
    return found and found[1]


def run_python(block, scope):
    """What the block prints."""
    layout = ("display.width", 100, "display.max_columns", 20)
    with contextlib.redirect_stdout(io.StringIO()) as printed, pd.option_context(*layout):
        exec(compile(block["code"], "<page>", "exec"), scope)
    return "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())


def run_command(command):
    """What the command prints."""
    words = command["words"].replace("\\\n", " ")
    words = words.replace("$WEARLINE_DATA", shlex.quote(os.environ.get("WEARLINE_DATA", "")))
    words = words.replace(" wearline/data/", f" {shlex.quote(str(ROOT))}/wearline/data/")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert main(shlex.split(words)) == 0
    return printed.getvalue()


def renew(page):
    text, scope, changes = page.read_text("utf-8"), {}, []
    for block in blocks(page):
        for command in commands(block):
            span = [block.start("code") + x for x in command.span("output")]
            changes.append((span, run_command(command)))
        if block["language"] == "python":
            printed = run_python(block, scope)
            if block["output"] is not None:
                changes.append((block.span("output"), printed))
            if plt.get_fignums() and (name := figure_of(block)):
                plt.savefig(page.parent / name, dpi=110, metadata={"Software": None})
            plt.close("all")
    for (start, end), output in reversed(changes):
        text = text[:start] + output + text[end:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.switch_backend("Agg")
    for page in [Path(x).resolve() for x in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            renew(page)
