"""The product as a user installs it, away from the checkout."""

import json
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]
STUDY = """
variables: {x: {low: -1, high: 1}}
evaluators: {f: {python: evaluators.py:f}}
objectives: {f: minimize}
algorithm: algorithms.py:Mine
budget: {calls: 6}
tracking: false
"""
EVALUATORS = "from physics import square\n\ndef f(design):\n    return square(design['x'])\n"
ALGORITHMS = """
from algorithms import Algorithm, Request
from physics import square

class Mine(Algorithm):
    def ask(self):
        return Request([square(len(self.history) / 10)])
"""


def call(*arguments, **options):
    done = subprocess.run(list(map(str, arguments)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize(("source", "backend"), [("wheel", "ray"), ("git", "inline")])
def test_an_installed_copy_runs_a_study_with_its_python_files_beside_it(tmp_path, source, backend):
    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, CHECKOUT)
        (package,) = tmp_path.glob("*.whl")
    elif (CHECKOUT / ".git").exists():
        package = f"git+{CHECKOUT.as_uri()}"
    else:
        pytest.skip("this copy is not a git checkout")
    venv = tmp_path / "venv"
    call(sys.executable, "-m", "venv", "--without-pip", venv)
    (site,) = venv.glob("lib/python*/site-packages")
    # The dependencies are borrowed. A folder named in a .pth file does not bring its own .pth files along,
    # so the checkout stays out of reach.
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [venv / "bin/python", "-m", "pip", "install", "--no-deps", "--no-index", "--no-build-isolation"]
    call(*pip, "--ignore-installed", package, cwd=tmp_path)
    where = call(venv / "bin/python", "-c", "import orchestrator; print(orchestrator.__file__)", cwd=tmp_path)
    assert where.startswith(str(site))

    project = tmp_path / "my project"
    project.mkdir()
    (project / "study.yaml").write_text(STUDY)
    (project / "evaluators.py").write_text(EVALUATORS)
    (project / "algorithms.py").write_text(ALGORITHMS)
    (project / "physics.py").write_text("def square(x):\n    return x * x\n")
    call(
        venv / "bin/orchestrator",
        "run",
        "study.yaml",
        "--out",
        "out",
        "--set",
        f"backend={backend}",
        cwd=project,
    )
    result = json.loads((project / "out/result.json").read_text())
    assert (result["calls"], result["best"][0]["outputs"]) == ({"f": 6}, {"f": 0})
