"""The docs' examples run, and their links lead somewhere.

A comment before a code block says what else to do with it: `file: NAME`, `replaces the formulas of: NAME`
or `not run`. A comment `hidden: COMMAND` is a step that the text only describes.
"""

import re
import shlex
from pathlib import Path

import pytest
from support import ROOT, cli, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STEP = re.compile(r"<!-- hidden: ([^\n]*) -->|(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


def run_commands(text):
    for line in text.splitlines():
        if line.startswith("otvoi "):
            command, _, target = line.partition(" > ")
            done = cli(*shlex.split(command, comments=True)[1:])
            assert done.exit_code == 0, f"{line}\n{done.output}"
            write(done.stdout, target or "printed")


LONG = ("tutorial.md", "commands.md", "plans.md", "fields.md")
WITH_CODE = [
    pytest.param(p, marks=[pytest.mark.slow] * (p.name in LONG)) for p in PAGES if "```" in p.read_text()
]


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_examples(page):
    names = {}
    for hidden, comment, language, text in STEP.findall(page.read_text()):
        action, _, file = comment.partition(": ")
        if action == "file":
            write(text, file)
        elif action == "replaces the formulas of":
            before, after = re.split(r"(?m)^formulas = .*\n", Path(file).read_text())
            write(before + text + after, file)
        elif action == "printed":
            assert [
                line for line in text.splitlines() if shape(line) not in shape(Path("printed").read_text())
            ] == []
        elif action != "not run" and language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif action != "not run":
            run_commands(hidden or text)


def shape(text):
    """Without figures and padding, which another machine's rounding may change."""
    return re.sub(r"[\d.,\s]+", " ", text).strip()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]
