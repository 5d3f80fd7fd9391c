"""The manual's links lead somewhere, its commands exist, and its examples run."""

import json
import os
import re
import runpy
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
import typer.main

from orchestrator.cli.app import app
from tests.evaluators.studies import require
from tests.released.surface import exported
from tests.support.processes import driver, wait_for

ROOT = Path(__file__).resolve().parents[1]
PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
    *sorted((ROOT / "examples").rglob("*.md")),
]
RUN_PAGES = [
    "README.md",
    *(
        pytest.param(f"docs/{name}.md", marks=pytest.mark.slow)
        for name in (
            *(
                f"tutorials/{name}"
                for name in (
                    "python-function",
                    "solver",
                    "corners",
                    "load-cases",
                    "coarse-mesh",
                    "calibration",
                )
            ),
            *(f"how-to/{name}" for name in ("python", "ask-tell", "noise", "other-tools", "own-algorithm")),
        )
    ),
]
SOLVERS = {"solver": "ccx", "load-cases": "ccx", "corners": "ngspice", "coarse-mesh": "simpleFoam"}
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page):
    return re.findall(r"^(?:`(\S+)`:\n\n)?```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@every_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        assert not anchor or anchor in anchors(linked), f"{target}#{anchor}"


def test_every_page_can_be_reached_from_the_readme():
    reached, queue = set(), [ROOT / "README.md"]
    for page in queue:
        if page not in reached:
            reached.add(page)
            queue += [
                (page.parent / name).resolve() for name in re.findall(r"\]\(([\w./-]+\.md)", prose(page))
            ]
    assert [page for page in PAGES if page not in reached] == []


@every_page
def test_commands_and_their_flags_exist(page):
    commands, text = typer.main.get_command(app).commands, page.read_text().replace("\\\n", " ")
    for name, rest in re.findall(r"(?:^ *|`|bin/| -- )orchestrator ([a-z]+)([^`\n#|]*)", text, re.MULTILINE):
        flags = {"--help", *(flag for p in commands[name].params for flag in (*p.opts, *p.secondary_opts))}
        assert set(re.findall(r" (--[a-z-]+)", rest)) <= flags, f"{name}{rest}"
    for module in re.findall(r"-m (benchmarks[\w.]+)", text):
        assert find_spec(module), module
    for path in re.findall(r"(?<![\w/])(?:examples|deploy|benchmarks)/[\w./-]+\.(?:yaml|sh|sbatch|py)", text):
        assert (ROOT / path).exists(), path


def shows(expected, printed):
    """Whether the output has these lines in order, with `...` for anything and numbers within 2 %."""
    lines = iter(printed.splitlines())
    return all(
        any(is_like(wanted, line) for line in lines) for wanted in expected.splitlines() if wanted != "..."
    )


def is_like(wanted, line):
    number = r"(?<![\w.])(-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?)(?!\w|\.\d)"
    parts = re.split(number, " ".join(wanted.split()))
    pattern = number.join(re.escape(part).replace(r"\.\.\.", ".*") for part in parts[::2])
    found = re.fullmatch(pattern, " ".join(line.split()))
    return bool(found) and list(map(float, found.groups())) == pytest.approx(
        list(map(float, parts[1::2])), rel=0.02
    )


def test_output_that_differs_is_noticed():
    assert shows("mass 8.1\n...\nsag ... met", "title\n mass  8.098\nsag = 4: met")
    assert not shows("mass 8.1", "mass 9")
    assert not shows("mass 8.1", "cost 8.1")
    assert not shows("mass 8.1\ntitle", "title\nmass 8.1")


def output_of(language, code):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    if code.startswith("orchestrator ui "):
        with driver(*code.split()[1:]) as server:
            wait_for(lambda: "Ctrl-C stops it" in server.log() or server.poll() is not None, 200)
            server.terminate()
            assert server.wait(60) == 0, server.log()
            return server.log()
    program = [sys.executable, "-c"] if language == "python" else ["bash", "-ec"]
    done = subprocess.run(
        [*program, code], env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.mark.timeout(600)
@pytest.mark.parametrize("name", RUN_PAGES)
def test_examples_run_and_print_what_is_shown(name, tmp_path, monkeypatch):
    """A block under a file's name is saved, one of Python or sh is run, and one of text is its output."""
    if program := SOLVERS.get(Path(name).stem):
        require(program)
    monkeypatch.chdir(tmp_path)
    Path("examples").symlink_to(ROOT / "examples")
    printed = ""
    for file, language, code in blocks(ROOT / name):
        if file:
            Path(file).write_text(code)
        elif language == "text":
            assert shows(code, printed), printed
        elif language == "yaml":
            assert any(code in study.read_text() for study in Path("examples").glob("*/*.yaml")), code
        elif language == "console":
            # The first has a test of its own, and the second is what runs this one.
            assert [line.split()[:2] for line in code.splitlines()] == [["make", "demo"], ["make", "test"]]
        else:
            assert language in ("python", "sh"), code
            printed = output_of(language, code)
    result = min(tmp_path.glob("runs/*/result.json"))
    assert json.loads(result.read_text())["feasible"] or name.endswith("own-algorithm.md")


@pytest.mark.slow
@pytest.mark.timeout(1800)
def test_the_demo_runs_from_a_fresh_clone(tmp_path):
    subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path], check=True)
    done = subprocess.run(["make", "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert shows("Best design ...\nweight_kg 22.84\nVariables:\nb_pillar_inner_mm ...", done.stderr)
    assert "token" not in done.stderr.lower()


def test_the_generated_pages_are_current():
    generated = runpy.run_path(ROOT / "docs/generate.py")
    stale = [
        path.name for path, text in generated["pages"]().items() if path.read_text().split() != text.split()
    ]
    assert stale == [], "run `make reference`"
    described = {path for entries in generated["API"].values() for path in entries}
    assert described >= exported().keys()


def test_each_message_under_troubleshooting_is_one_that_the_product_gives():
    packages = ("orchestrator", "algorithms", "evaluators")
    source = "".join(path.read_text() for name in packages for path in (ROOT / name).rglob("*.py"))
    source = re.sub(r'"\s*\n\s*f?"', "", source)
    messages = re.findall(r"(?m)^\| `(.*?)` \|", (ROOT / "docs/troubleshooting.md").read_text())
    assert len(messages) > 30
    assert [
        m for m in messages if not re.search(".*".join(map(re.escape, re.split(" ?… ?", m))), source)
    ] == []


def test_every_benchmark_starts():
    modules = {name for page in PAGES for name in re.findall(r"-m (benchmarks[\w.]+)", page.read_text())}
    if find_spec("botorch") is None:
        modules.remove("benchmarks.gaussian_process")
    imports = "; ".join(f"import {module}" for module in sorted(modules))
    assert modules
    subprocess.run([sys.executable, "-c", imports], cwd=ROOT, check=True)
