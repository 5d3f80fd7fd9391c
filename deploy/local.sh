#!/usr/bin/env bash
# A Ray head, its workers and an MLflow server on this machine, on loopback only, until Ctrl-C.
#
#   deploy/local.sh [WORKERS]
#
# Run it with saea-orchestrator[server] installed and its environment active.
set -euo pipefail

workers=${1:-2}
cpus=${WORKER_CPUS:-1}
state=${STATE:-$PWD/runs/cluster}
ray_port=${RAY_PORT:-6379}
dashboard_port=${DASHBOARD_PORT:-8265}
mlflow_port=${MLFLOW_PORT:-5000}

fail() {
    echo "$1" >&2
    exit "${2:-1}"
}
[[ $workers =~ ^[1-9][0-9]*$ ]] || fail "usage: $0 [WORKERS]" 2
python -c 'import flask_wtf' 2>/dev/null ||
    fail "Activate the environment, and install what MLflow's login needs: pip install 'mlflow[auth]'" 2
for port in "$ray_port" "$dashboard_port" "$mlflow_port"; do
    python -c 'import socket, sys; socket.create_server(("127.0.0.1", int(sys.argv[1])))' "$port" 2>/dev/null ||
        fail "Port $port is taken: set RAY_PORT, DASHBOARD_PORT or MLFLOW_PORT." 2
done

mkdir -p "$state/logs"
state=$(cd "$state" && pwd)
chmod 700 "$state"
for secret in mlflow-password mlflow-key; do
    [[ -s $state/$secret ]] || python -c 'import secrets; print(secrets.token_hex(16))' >"$state/$secret"
done

export RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
# Despite its name, this is what makes Ray bind to loopback on Linux.
export RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER=0
RAY_AUTH_TOKEN=$(ray get-auth-token --generate 2>/dev/null) || fail "Cannot read or make Ray's token."
MLFLOW_TRACKING_PASSWORD=$(<"$state/mlflow-password")
export RAY_AUTH_TOKEN MLFLOW_TRACKING_PASSWORD MLFLOW_TRACKING_USERNAME=admin
export MLFLOW_DISABLE_TELEMETRY=true MLFLOW_MODEL_CATALOG_URI=
unset RAY_ADDRESS MLFLOW_TRACKING_URI

# Each server gets a process group, so that stopping them leaves any other Ray on this machine alone.
set -m
groups=()
start() {
    (cd "$state" && exec "${@:2}") </dev/null >"$state/logs/$1.log" 2>&1 &
    groups+=("$!")
}
stop() {
    trap '' INT TERM HUP
    for group in "${groups[@]}"; do kill -TERM -- "-$group" 2>/dev/null || true; done
    wait
}
trap stop EXIT
trap 'exit 0' INT TERM HUP
check_servers() {
    for group in "${groups[@]}"; do kill -0 "$group" 2>/dev/null || fail "A server stopped: see $state/logs."; done
}
wait_for() {
    until "$@" >/dev/null 2>&1; do
        check_servers
        sleep 1
    done
}
listens() { : <"/dev/tcp/127.0.0.1/$1"; }
free_port() { python -c 'import socket; print(socket.create_server(("127.0.0.1", 0)).getsockname()[1])'; }

MLFLOW_AUTH_ADMIN_PASSWORD=$MLFLOW_TRACKING_PASSWORD MLFLOW_FLASK_SERVER_SECRET_KEY=$(<"$state/mlflow-key") \
MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false \
    start mlflow mlflow server --app-name basic-auth --host 127.0.0.1 --port "$mlflow_port" --workers 1 \
    --backend-store-uri sqlite:///mlflow.db --artifacts-destination mlflow-artifacts
export MLFLOW_TRACKING_URI=http://127.0.0.1:$mlflow_port

node=(ray start --block --min-worker-port 0 --max-worker-port 0 --object-store-memory 200000000)
# A head without this file in its home asks the cloud metadata addresses who hosts it. It makes no calls, so
# evaluators keep the real home, and a relative --out lands in the state folder.
echo '{}' >"$state/ray_bootstrap_config.yaml"
export PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local}
HOME=$state \
    start head "${node[@]}" --head --num-cpus 0 --num-gpus 0 --port "$ray_port" \
    --dashboard-host 127.0.0.1 --dashboard-port "$dashboard_port" \
    --dashboard-agent-listen-port "$(free_port)" --ray-client-server-port "$(free_port)"
wait_for grep -q 'Ray runtime started' "$state/logs/head.log"
for ((worker = 1; worker <= workers; worker++)); do
    start "worker-$worker" "${node[@]}" --address "127.0.0.1:$ray_port" --num-cpus "$cpus" \
        --dashboard-agent-listen-port "$(free_port)"
    wait_for grep -q 'Ray runtime started' "$state/logs/worker-$worker.log"
done
wait_for listens "$mlflow_port"

cat <<END
Ready. Run folders, the MLflow store and logs are in $state.
  orchestrator submit STUDY --address http://127.0.0.1:$dashboard_port --out runs/NAME
  MLflow: $MLFLOW_TRACKING_URI, user admin, password in $state/mlflow-password
END
wait "${groups[1]}" || true
fail "The head stopped: see $state/logs."
