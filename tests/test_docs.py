"""Run the examples of README.md and docs/, page by page, each page in an empty directory.

Fenced ``python`` and ``sh`` blocks run in order, and a page's Python blocks share their names. A
block whose first line is ``# name.toml`` (or .py, .csv, ...) is written to that file first.
``<!-- not run: reason -->`` on the line before a block leaves it out.
"""

import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import pytest

ROOT = Path(__file__).parents[1]
FENCE = re.compile(
    r"^(?P<skip> *<!-- not run: \S[^\n]*-->\n)?"
    r" *```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)


class Block(NamedTuple):
    language: str
    code: str
    line: int


def blocks(page: Path) -> list[Block]:
    text = page.read_text(encoding="utf-8")
    return [
        Block(m["language"], textwrap.dedent(m["code"]), text.count("\n", 0, m.start("code")) + 1)
        for m in FENCE.finditer(text)
        if not m["skip"]
    ]


def plain_commands(script: str) -> list[list[str]] | None:
    """The arguments of each line, if the script only calls frbzdm and needs no shell."""
    commands = []
    for line in script.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        unquoted = re.sub(r"'[^']*'|\"[^\"$`]*\"|(^|\s)#.*", "", line)
        if words and (words[0] != "frbzdm" or re.search(r"[|&;<>()$`*?~{}]", unquoted)):
            return None
        commands += [words[1:]] if words else []
    return commands


def run_page(page: Path, cli, monkeypatch) -> None:
    main = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for language, code, line in blocks(page):
        where = f"{page.name}, line {line}"
        assert language not in ("bash", "shell", "console", "py"), f"{where}: use sh or python"
        if named := re.match(r"# ([\w-]+\.\w+)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
        if language == "python":
            exec(compile("\n" * (line - 1) + code, page, "exec"), vars(main))
        elif language == "sh" and (commands := plain_commands(code)) is not None:
            for arguments in commands:  # in this process, which keeps what it has compiled
                outcome = cli(*arguments)
                assert outcome.code == 0, f"{where}: frbzdm {shlex.join(arguments)}\n{outcome.err}"
        elif language == "sh":
            assert "pip install" not in code, f"{where}: mark an installation as not run"
            done = subprocess.run(["bash", "-eo", "pipefail", "-c", code], capture_output=True)
            assert done.returncode == 0, f"{where}\n{done.stderr.decode()}"


PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(block.language not in ("", "text") for block in blocks(page))],
    ids=lambda page: page.name,
)
def test_examples_run(page, cli, monkeypatch, tmp_path):
    try:
        run_page(page, cli, monkeypatch)
    finally:  # another page may use the same names for its files
        for file in tmp_path.glob("*.py"):
            sys.modules.pop(file.stem, None)


@pytest.mark.parametrize(
    ("language", "code", "error"),
    [
        ("python", "1 / 0", ZeroDivisionError),
        ("sh", "frbzdm --version\nfrbzdm fit --no-such-flag", AssertionError),
        ("sh", "false | cat\ntrue", AssertionError),
    ],
)
def test_a_broken_example_fails_unless_marked(language, code, error, cli, monkeypatch, tmp_path):
    page, block = tmp_path / "page.md", f"```{language}\n{code}\n```\n"
    page.write_text(f"<!-- not run: it is broken -->\n{block}")
    run_page(page, cli, monkeypatch)
    page.write_text(f"<!-- not run: it is broken -->\n{block}\n{block}")
    with pytest.raises(error):
        run_page(page, cli, monkeypatch)


def test_the_api_page_lists_every_public_name():
    import frbzdm

    listed = re.findall(r"`fz\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"))
    assert set(listed) == set(frbzdm.__all__)


def test_links_between_pages_lead_somewhere():
    broken = [
        f"{page.name}: {target}"
        for page in PAGES
        for target in re.findall(r"\]\(([^)#:\s]+)[)#]", FENCE.sub("", page.read_text("utf-8")))
        if not (page.parent / target).exists()
    ]
    assert not broken
