#!/usr/bin/env bash
# Runs a study on a Ray cluster made of the job's nodes. A requeued job continues the run.
#
#   sbatch [--nodes N ...] deploy/slurm.sbatch STUDY DIR [--set KEY=VALUE ...]
#
# Submit it with saea-orchestrator's environment active. That environment, STUDY and DIR must be on storage
# that the nodes share.
#
#SBATCH --job-name=saea
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=4
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@600
set -euo pipefail

[[ $# -ge 2 ]] || {
    echo "usage: sbatch slurm.sbatch STUDY DIR [--set KEY=VALUE ...]" >&2
    exit 2
}
# How long the calls in flight have to end after USR1. Keep it two minutes below the warning time above.
grace=${GRACE_SECONDS:-480}

# A token for this job alone. It reaches the other nodes in the environment, never on a command line.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
unset RAY_ADDRESS

# Other jobs may share a node, so no port is fixed.
free_port() { python -c 'import socket; print(socket.create_server(("", 0)).getsockname()[1])'; }
node=(ray start --block --min-worker-port 0 --max-worker-port 0 --dashboard-agent-listen-port 0
    --object-store-memory 200000000)

# Short, as Ray puts its sockets in here.
scratch=$(mktemp -d /tmp/saea.XXXXXX)
servers=()
stop_ray() {
    kill -TERM "${servers[@]}" 2>/dev/null || true
    wait "${servers[@]}" || true
    rm -rf "$scratch"
}
trap stop_ray EXIT

# A head without this file in its home asks the cloud metadata addresses who hosts it. It makes no calls, so
# evaluators keep the real home.
echo '{}' >"$scratch/ray_bootstrap_config.yaml"
export PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local}
HOME=$scratch \
    "${node[@]}" --head --num-cpus 0 --num-gpus 0 --include-dashboard false --temp-dir "$scratch" \
    --port "$(free_port)" --ray-client-server-port "$(free_port)" >"$scratch/head.log" 2>&1 &
servers+=("$!")
until [[ -s $scratch/ray_current_cluster ]]; do
    kill -0 "${servers[0]}" 2>/dev/null || {
        cat "$scratch/head.log" >&2
        exit 1
    }
    sleep 1
done
address=$(<"$scratch/ray_current_cluster")

cpus=${SLURM_CPUS_PER_TASK:-1}
srun --ntasks "$SLURM_JOB_NUM_NODES" --ntasks-per-node 1 --cpus-per-task "$cpus" --kill-on-bad-exit=0 --no-kill \
    "${node[@]}" --address "$address" --num-cpus "$cpus" >/dev/null &
servers+=("$!")

orchestrator run "$1" --out "$2" --resume --address "$address" "${@:3}" &
driver=$!

# Near the time limit: stop cleanly, then at once, and go back into the queue.
requeue=false
near_the_limit() {
    requeue=true
    kill -TERM "$driver" 2>/dev/null || true
    (sleep "$grace" && kill -TERM "$driver") 2>/dev/null &
    servers+=("$!")
}
trap near_the_limit USR1
# On pre-emption or scancel, Slurm signals the driver too. Wait while it writes its result.
trap : TERM

status=0
while kill -0 "$driver" 2>/dev/null; do wait "$driver" || true; done
wait "$driver" || status=$?
if $requeue && [[ $status -eq 130 ]]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
