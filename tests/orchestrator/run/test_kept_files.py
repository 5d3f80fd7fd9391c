"""The files of the best designs, and the bound on those of prerequisites."""

import zipfile

import pytest

from algorithms import Algorithm, Request
from orchestrator import RunError
from tests.support.jobs import job_study
from tests.support.studies import plain_study, run


def field(design, folder):
    (folder / "field.dat").write_text(f"{design['x']!r}".ljust(1000))
    return {"f": design["x"], "g": design["y"]}


def check(design, folder):
    (folder / "check.log").write_text("fine")
    return 0


def kept(out):
    return {path.relative_to(out / "best").as_posix() for path in out.glob("best/**/*") if path.is_file()}


def field_study(keep="failed", **keys):
    evaluators = {"cfd": {"python": field, "outputs": ["f", "g"], "keep": keep}, "check": {"python": check}}
    return plain_study(evaluators=evaluators, constraints={"check": {"max": 1}}, budget={"calls": 40}) | keys


def test_the_files_of_every_call_of_the_best_design_are_kept_and_follow_a_change(tmp_path):
    for overrides in ([], ["variables.x.high=-0.99", "budget.calls=44"]):
        (best,) = run(field_study(), tmp_path, resume=True, overrides=overrides)[0].best
        assert kept(tmp_path) == {f"{best.design}/cfd/field.dat", f"{best.design}/check/check.log"}
        assert float((tmp_path / f"best/{best.design}/cfd/field.dat").read_text()) == best.variables["x"]


@pytest.mark.parametrize(("keep", "count"), [({"best": 2500}, 2), ("none", 0)])
@pytest.mark.slow
def test_the_files_of_a_front_stay_within_the_stated_size(tmp_path, keep, count):
    result, _ = run(field_study(keep, objectives={"f": "maximize", "g": "minimize"}), tmp_path)
    fields = {name for name in kept(tmp_path) if name.endswith("field.dat")}
    assert len(fields) == count < len(result.best)
    assert fields <= {f"{solution.design}/cfd/field.dat" for solution in result.best}


@pytest.mark.slow
def test_a_job_folder_that_is_too_large_loses_its_largest_files_and_says_so(tmp_path):
    solver = {"command": "head -c 9000 /dev/zero >huge.vtk; echo f = 1", "keep": {"best": 5000}}
    run(job_study(tmp_path, "local", calls=1, evaluator=solver), tmp_path / "run")
    assert {"0/cfd/cfd.stdout", "0/cfd/LEFT-OUT.txt"} <= kept(tmp_path / "run") - {"0/cfd/huge.vtk"}
    assert (tmp_path / "run/best/0/cfd/LEFT-OUT.txt").read_text().startswith("huge.vtk: 9,000 bytes")


def test_handover_holds_only_what_is_passed_on(tmp_path):
    mesh = {"command": "echo 1 >a.msh; head -c 99999 /dev/urandom >scratch", "outputs": [], "passes": "*.msh"}
    evaluators = {"mesh": mesh, "f": {"command": "false", "outputs": "f", "needs": "mesh"}}
    with pytest.raises(RunError):
        run(plain_study(evaluators=evaluators, budget={"calls": 2}), tmp_path)
    assert zipfile.ZipFile(tmp_path / "handover/0-0").namelist() == ["a.msh"]


def solve(design, folder):
    return float((folder / "field.dat").read_text()) - design["x"]


class MeshesFirst(Algorithm):
    """Meshes ten designs, and only then solves the last and the first."""

    def ask(self):
        if len(self.history) < 10:
            return Request(self.space.uniform(1, self.rng)[0], [0])
        return next((Request(design) for design in (9, 0) if not self.history.attempts[design, 1]), None)


@pytest.mark.parametrize("pause", [pytest.param(False, marks=pytest.mark.slow), True])
def test_handover_stays_within_its_size_and_a_dropped_prerequisite_runs_again(tmp_path, pause):
    mesh = {"python": field, "outputs": ["f", "g"], "keep": {"handover": 500}}
    evaluators = {"mesh": mesh, "error": {"python": solve, "needs": "mesh"}}
    study = plain_study(evaluators=evaluators, objectives={"error": "minimize"}, algorithm=MeshesFirst)
    if pause:
        run(study | {"budget": {"calls": 10}}, tmp_path)
    result, record = run(study, tmp_path, resume=True)
    assert (result.calls, result.failures) == ({"mesh": 11, "error": 2}, {"mesh": 0, "error": 0})
    assert record.y[[0, 9], 2].tolist() == [0, 0]
    assert 0 < sum(path.stat().st_size for path in (tmp_path / "handover").iterdir()) <= 500
