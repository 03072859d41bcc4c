#!/bin/sh
# Starts a one-node SLURM of its own on loopback, runs check_slurm.py against it, and stops it.
# Arguments go to pytest.
set -eu
cd "$(dirname "$0")/../.."
. tests/cluster/needs.sh
needs ip iproute2
needs slurmctld slurmctld slurmd slurm-client munge

# SLURM binds to the address of the host name. In a network of its own, loopback is the only one.
if [ -z "${HPCGRAIN_OWN_NETWORK:-}" ] && unshare --net true 2>/dev/null; then
    HPCGRAIN_OWN_NETWORK=1 exec unshare --net sh tests/cluster/slurm.sh "$@"
elif [ -n "${HPCGRAIN_OWN_NETWORK:-}" ]; then
    ip link set lo up
    ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, the C library resolves no IPv4 address
    export OMPI_MCA_oob_tcp_if_include=lo OMPI_MCA_btl_tcp_if_include=lo
fi

work=$(mktemp -d /tmp/hpcgrain-slurm.XXXXXX)
chmod 755 "$work"
daemons=""
stop() {
    status=$?
    trap - EXIT
    timeout 10 scancel --me 2>/dev/null || true
    for _ in $(seq 40); do
        [ -n "$(timeout 5 squeue --noheader 2>/dev/null)" ] || break
        sleep 1
    done
    # shellcheck disable=SC2086
    kill $daemons 2>/dev/null || true
    wait
    if [ "$status" = 0 ]; then rm -rf "$work"; else echo "The logs are in $work" >&2; fi
    exit "$status"
}
for name in $(env | sed -n 's/^\(\(SLURM\|SBATCH\|SRUN\|SQUEUE\|SCANCEL\)_[A-Z_]*\)=.*/\1/p'); do unset "$name"; done
export SLURM_CONF="$work/slurm.conf"
export OMPI_MCA_btl=self,vader # Open MPI would otherwise listen for TCP on every interface

host=$(hostname -s)
ports=$(.venv/bin/python -c 'import socket
print(*[s.getsockname()[1] for s in [socket.create_server(("127.0.0.1", 0)) for _ in "ab"]])')
mkdir "$work/state" "$work/spool"
cat >"$SLURM_CONF" <<CONF
ClusterName=test
SlurmctldHost=$host(127.0.0.1)
SlurmctldPort=${ports% *}
SlurmdPort=${ports#* }
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
# A requeued job waits for its credential to expire.
AuthInfo=socket=$work/munge.socket,cred_expire=10
StateSaveLocation=$work/state
SlurmdSpoolDir=$work/spool
SlurmctldPidFile=$work/slurmctld.pid
SlurmdPidFile=$work/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=$host NodeAddr=127.0.0.1 CPUs=2
PartitionName=other Nodes=$host Default=YES State=DOWN
PartitionName=test Nodes=$host State=UP
CONF
trap stop EXIT
trap 'exit 130' INT TERM

(umask 077 && head -c 128 /dev/urandom >"$work/munge.key")
munged --foreground --force --key-file="$work/munge.key" --socket="$work/munge.socket" \
    --pid-file="$work/munged.pid" --seed-file="$work/munged.seed" >"$work/munged.log" 2>&1 &
daemons=$!
for _ in $(seq 50); do [ -S "$work/munge.socket" ] || sleep 0.2; done
slurmctld -D >"$work/slurmctld.log" 2>&1 &
daemons="$! $daemons"
slurmd -D -N "$host" >"$work/slurmd.log" 2>&1 &
daemons="$! $daemons"

tries=0
until [ "$(sinfo --noheader --partition=test --format=%T 2>/dev/null)" = idle ]; do
    tries=$((tries + 1))
    if [ "$tries" -gt 30 ]; then
        tail "$work"/*.log >&2
        echo "SLURM did not start" >&2
        exit 1
    fi
    sleep 1
done

.venv/bin/pytest -v --basetemp="$work/jobs" tests/cluster/check_slurm.py "$@"
