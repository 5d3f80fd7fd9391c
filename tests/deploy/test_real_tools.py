"""The deploy files and the CI workflow, given to the programs that they are written for."""

import copy
import json
import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from tests.support.cluster import free_port
from tests.support.processes import wait_for

ROOT = Path(__file__).resolve().parents[2]
CLAIM, JOB = yaml.safe_load_all((ROOT / "deploy/rayjob.yaml").read_text())

pytestmark = pytest.mark.slow


def need(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"{', '.join(missing)}: not installed")


def run(*words, **options):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)


def test_the_workflow_passes_actionlint_and_calls_the_ci_script():
    need("actionlint")
    workflow = ROOT / ".github/workflows/ci.yaml"
    done = run("actionlint", workflow)
    assert done.returncode == 0, done.stdout
    assert yaml.safe_load(workflow.read_text())["jobs"]["test"]["steps"][-1] == {"run": ".ci/run"}
    assert run("actionlint", "-", input=workflow.read_text().replace("runs-on", "run-on")).returncode == 1


@pytest.fixture(scope="module")
def kubectl(tmp_path_factory):
    """Talks to an API server of its own on loopback, which has no nodes and no controllers."""
    need("etcd", "kube-apiserver", "kubectl", "openssl")
    folder, token = tmp_path_factory.mktemp("kubernetes"), secrets.token_hex(16)
    store, peer, port = f"http://127.0.0.1:{free_port()}", f"http://127.0.0.1:{free_port()}", free_port()
    run("openssl", "genrsa", "-out", folder / "accounts.key", "2048", check=True)
    (folder / "tokens.csv").write_text(f"{token},admin,1,system:masters\n")
    servers = [
        f"etcd --data-dir data --listen-client-urls {store} --advertise-client-urls {store} "
        f"--listen-peer-urls {peer} --initial-advertise-peer-urls {peer} --initial-cluster default={peer}",
        f"kube-apiserver --etcd-servers {store} --bind-address 127.0.0.1 --secure-port {port} --cert-dir . "
        "--advertise-address 127.0.0.1 --endpoint-reconciler-type none --token-auth-file tokens.csv "
        "--authorization-mode RBAC --service-account-issuer test --service-account-key-file accounts.key "
        "--service-account-signing-key-file accounts.key --service-cluster-ip-range 10.0.0.0/24",
    ]
    login = f"--server https://127.0.0.1:{port} --certificate-authority apiserver.crt --token {token}"

    def ask(*words, document=None):
        options = ["--kubeconfig", os.devnull, "--cache-dir", "cache", *login.split()]
        return run("kubectl", *options, *words, input=json.dumps(document), cwd=folder)

    with ExitStack() as stack:
        log = stack.enter_context((folder / "servers.log").open("w"))
        for line in servers:
            server = stack.enter_context(subprocess.Popen(line.split(), cwd=folder, stdout=log, stderr=log))
            stack.callback(server.kill)
        wait_for(lambda: ask("create", "serviceaccount", "default").returncode == 0, what="the API server")
        yield ask


def refusal(kubectl, document):
    done = kubectl("create", "--dry-run=server", "--validate=strict", "-f", "-", document=document)
    return done.stderr if done.returncode else None


def test_an_api_server_admits_the_volume_and_the_pods(kubectl):
    assert refusal(kubectl, CLAIM) is None
    assert (
        kubectl("label", "namespace", "default", "pod-security.kubernetes.io/enforce=baseline").returncode
        == 0
    )
    cluster = copy.deepcopy(JOB["spec"]["rayClusterSpec"])
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "ray"}, **group["template"]}
        assert refusal(kubectl, pod) is None
    # No schema would catch this.
    pod["spec"]["containers"][0]["volumeMounts"] = [{"name": "absent", "mountPath": "/data"}]
    assert 'Not found: "absent"' in refusal(kubectl, pod)


@pytest.mark.skipif(
    "KUBERAY_CRD" not in os.environ, reason="set KUBERAY_CRD to KubeRay's ray.io_rayjobs.yaml"
)
def test_an_api_server_with_kuberays_definition_admits_the_job(kubectl):
    done = kubectl("create", "-f", Path(os.environ["KUBERAY_CRD"]).resolve())
    assert done.returncode == 0, done.stderr
    assert kubectl("wait", "--for=condition=Established", "crd/rayjobs.ray.io").returncode == 0
    assert refusal(kubectl, JOB) is None
    assert "unknown field" in refusal(kubectl, JOB | {"spec": JOB["spec"] | {"backoffLimits": 1}})


@pytest.mark.skipif(
    "SAEA_IMAGE" not in os.environ, reason="set SAEA_IMAGE to an image that buildah has built"
)
@pytest.mark.timeout(600)
def test_the_image_runs_a_study_on_ray_as_its_own_user():
    need("buildah")
    study = {"problem": "g06", "budget": {"calls": 30}, "workers": 2}
    script = f"""
        id -u; pwd; command -v wget; python -c 'import flask_wtf'
        echo '{json.dumps(study)}' >study.yaml
        orchestrator run study.yaml --out runs/first
        orchestrator export runs/first --out designs.xlsx
        test -s runs/mlflow.db && test -s designs.xlsx
        cat runs/first/result.json
    """
    container = run("buildah", "from", "--pull-never", os.environ["SAEA_IMAGE"], check=True).stdout.strip()
    try:
        done = run("buildah", "run", container, "sh", "-ec", script)
    finally:
        run("buildah", "rm", container)
    assert done.returncode == 0, done.stderr
    user, home, wget, result = done.stdout.split("\n", 3)
    assert (user, home, wget) == ("1000", "/data", "/usr/bin/wget")
    result = json.loads(result)
    assert result["stop_reason"] == "budget" and not any(result["failures"].values())
