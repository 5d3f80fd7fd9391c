#!/usr/bin/env bash
# Runs a command beside a real Slurm of two nodes: two_node_slurm.sh COMMAND [ARG...]
# It needs root, and Debian's slurmctld, slurmd, slurm-client, munge and iproute2. Each node has a network
# namespace that is joined only to the other's. Its logs go to a temporary folder. Everything ends with the command.
# SLURM_EXTRA holds further settings for slurm.conf, with spaces between them.
set -euo pipefail
if [[ $$ -ne 1 ]]; then
    exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" "$@"
fi
state=$(mktemp -d -t slurm.XXXXXX)
export SLURM_CONF=$state/slurm.conf TWO_NODE_SLURM=1

printf '127.0.0.1 localhost\n10.77.0.1 first\n10.77.0.2 second\n' >"$state/hosts"
mount --bind "$state/hosts" /etc/hosts
mount -t tmpfs tmpfs /run
mkdir /run/munge
hostname first
ip netns add second
ip link add to-second type veth peer name to-first netns second
ip address add 10.77.0.1/24 dev to-second
ip -n second address add 10.77.0.2/24 dev to-first
for link in lo to-second; do ip link set "$link" up; done
for link in lo to-first; do ip -n second link set "$link" up; done

cat >"$SLURM_CONF" <<END
ClusterName=test
SlurmctldHost=first
StateSaveLocation=$state/controller
SlurmdSpoolDir=$state/spool-%n
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
# A requeued job waits until its credential has expired.
AuthInfo=cred_expire=5
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
NodeName=first,second CPUs=1 RealMemory=4000
PartitionName=usual Nodes=ALL Default=YES PriorityTier=1
PartitionName=urgent Nodes=ALL PriorityTier=2
$(tr ' ' '\n' <<<"${SLURM_EXTRA:-}")
END

mungekey --create --keyfile /run/munge/key
munged --force --key-file /run/munge/key --log-file "$state/munged.log" --seed-file /run/munge/seed
slurmctld -D >"$state/controller.log" 2>&1 &
slurmd -D -N first >"$state/first.log" 2>&1 &
nsenter --net=/run/netns/second unshare --uts sh -c 'hostname second && exec slurmd -D -N second' \
    >"$state/second.log" 2>&1 &
timeout 60 sh -c 'until [ "$(sinfo -h -p usual -t idle -o %D)" = 2 ]; do sleep 1; done'
"$@"
