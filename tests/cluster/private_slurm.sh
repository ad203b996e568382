#!/usr/bin/env bash
# Run a command, as root, beside a two-node Slurm that only it can reach: private_slurm.sh COMMAND...
# The network namespace has only loopback, and every daemon and job ends with the process namespace.
set -euo pipefail

if (($$ != 1)); then
    scratch=$(mktemp --directory)
    trap 'rm -rf "$scratch"' EXIT
    SLURM_CONF=$scratch/slurm.conf unshare --net --pid --fork --kill-child --mount-proc "$0" "$@"
    exit
fi

scratch=$(dirname "$SLURM_CONF")
host=$(hostname --short)
PATH=$PATH:/usr/sbin:/sbin

ip link set lo up
ip addr add 127.0.0.2/8 dev lo # The resolver gives no address while 127.0.0.1 is the only one.
mount -t tmpfs tmpfs /dev/shm  # Killed ranks leave their segments behind.
mkdir "$scratch"/{state,n1,n2}
chmod 755 "$scratch"

cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
# A requeued job waits for its credential to expire.
AuthInfo=socket=$scratch/munge.sock,cred_expire=10
SchedulerParameters=sched_interval=1,batch_sched_delay=0
StateSaveLocation=$scratch/state
SlurmdSpoolDir=$scratch/%n
SlurmctldPidFile=$scratch/ctld.pid
SlurmdPidFile=$scratch/%n.pid
TmpFS=$scratch/%n
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SlurmdParameters=config_overrides
NodeName=n1 NodeHostname=$host NodeAddr=127.0.0.1 Port=17001 CPUs=2
NodeName=n2 NodeHostname=$host NodeAddr=127.0.0.1 Port=17002 CPUs=2
PartitionName=main Nodes=ALL Default=YES
CONF

wait_for() {
    for _ in {1..300}; do
        "$@" 2>/dev/null && return
        sleep 0.1
    done
    tail --lines=20 "$scratch"/*.log >&2
    echo "private_slurm.sh: gave up waiting for: $*" >&2
    exit 1
}

nodes_are_idle() {
    [[ $(sinfo --noheader --format='%D %t') == "2 idle" ]]
}

mungekey --create --keyfile="$scratch/munge.key"
munged --foreground --force --socket="$scratch/munge.sock" --key-file="$scratch/munge.key" \
    --pid-file="$scratch/munge.pid" --seed-file="$scratch/munge.seed" &>"$scratch/munge.log" &
wait_for test -S "$scratch/munge.sock"
slurmctld -D -c &>"$scratch/ctld.log" &
for node in n1 n2; do
    slurmd -D -N "$node" &>"$scratch/$node.log" &
done
wait_for nodes_are_idle

export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_tcp_if_include=lo
# Both nodes are this machine, so their shared-memory files would have the same names.
export OMPI_MCA_btl=self,tcp
"$@"
