"""The examples in the docs, and their index."""

import os
import re
import subprocess
import sys
from pathlib import Path

from .harness import BINARY, ROOT, Server


def blocks(page: str, language: str) -> list[str]:
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.DOTALL | re.MULTILINE
    )


def run(server: Server, *command: str) -> str:
    environment = os.environ | {"WEFT_URL": server.url, "WEFT_TOKEN": server.api.token or ""}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_python_page(server: Server) -> None:
    """A block that begins with a file's name is that file. The others follow on from the one before."""
    programs: dict[str, str] = {}
    for block in blocks("how-to/python.md", "python"):
        if named := re.match(r"# (\w+\.py)\n", block):
            name = named[1]
        programs[name] = programs.get(name, "") + block
    assert len(programs) >= 3
    for name, text in programs.items():
        Path(name).write_text(text)
        printed = run(server, sys.executable, name).splitlines()
        assert [line for line in re.findall(r"# prints (.*)", text) if line not in printed] == []


def test_the_api_page(server: Server) -> None:
    script = "".join(blocks("reference/api.md", "sh"))
    printed = run(server, "bash", "-euo", "pipefail", "-c", script).splitlines()
    expected = re.findall(r"# prints (.*)", script)
    assert expected and [line for line in expected if line not in printed] == []


def test_the_first_workflow(server: Server) -> None:
    Path("primes.yaml").write_text(blocks("../README.md", "yaml")[0])
    commands = blocks("../README.md", "sh")[1].splitlines()
    script = "\n".join(line for line in commands if not line.startswith(("weft server", "weft submit")))
    printed = run(server, "bash", "-euc", f'weft() {{ "{BINARY}" "$@"; }}\n{script}').splitlines()
    assert re.findall(r"# prints (.*)", script)[0] in printed
    assert Path("count_0.txt").read_text() == "78498\n"


def test_the_first_pipeline(server: Server) -> None:
    page = "tutorials/first-pipeline.md"
    Path("means.yaml").write_text(blocks(page, "yaml")[0])
    script = "".join(blocks(page, "sh"))
    # Without -e, since the first run fails on purpose.
    printed = run(server, "bash", "-uc", f'weft() {{ "{BINARY}" "$@" 2>&1; }}\n{script}')
    expected = re.findall(r"# prints (.*)", script)
    assert expected and [text for text in expected if text not in printed] == []


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def test_links_lead_somewhere() -> None:
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]
    links = [(page, link) for page in pages for link in re.findall(r"\]\(([^):]+)\)", page.read_text())]
    assert links
    for page, link in links:
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{page.name}: {link}"


def test_the_index_lists_every_page() -> None:
    docs = ROOT / "docs"
    index = (docs / "README.md").read_text()
    pages = [page.relative_to(docs) for page in docs.glob("*/*.md")]
    assert pages and [page for page in pages if f"({page}) |" not in index] == []
