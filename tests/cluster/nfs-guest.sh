#!/bin/bash
# The first process of a User-Mode Linux guest: an NFS server, two clients of it, and a script to run.
# check_nfs.py starts it, and the kernel's command line gives it $tools, $results and $venv.
# The guest has no network device. It sees the machine's files read-only, and can write only to $results.
# shellcheck disable=SC2154
finish() {
    sync
    echo o >/proc/sysrq-trigger
    sleep 30
}
trap finish EXIT
set -e
export HOME=/run TMPDIR=/run PATH=$venv/bin:/usr/bin:/bin:/usr/sbin:/sbin:$tools/sbin:$tools/usr/sbin

mount -t proc none /proc
mount -t sysfs none /sys
mountpoint -q /dev || mount -t devtmpfs none /dev
mkdir -p /dev/shm
for place in /dev/shm /mnt /run /var/lib; do mount -t tmpfs none $place; done
mount -t hostfs -o "$results" none "$results"
hostname localhost
ip link set lo up
ip address add 127.0.0.2/8 dev lo # with 127.0.0.1 alone, the C library resolves no IPv4 address

(
    export LD_LIBRARY_PATH=$tools/lib/x86_64-linux-gnu:$tools/usr/lib/x86_64-linux-gnu
    ln -s "$tools/bin/kmod" /run/insmod
    for module in loop sunrpc oid_registry auth_rpcgss grace lockd nfs_acl netfs fscache dns_resolver nfs nfsv4 nfsd; do
        /run/insmod "$(find "$tools/usr/lib/uml/modules" -name $module.ko)"
    done

    # The server needs a real file system to export.
    mkdir -p /mnt/server /mnt/0 /mnt/1 /var/lib/nfs/v4recovery
    touch /var/lib/nfs/etab /var/lib/nfs/rmtab
    mkfs.ext4 -q /run/image 500M
    mount -o loop /run/image /mnt/server
    mount -t nfsd none /proc/fs/nfsd
    exportfs -i -o fsid=0,insecure,no_root_squash,no_subtree_check,rw 127.0.0.1:/mnt/server
    rpc.mountd --no-nfs-version 2 --no-nfs-version 3
    rpc.nfsd --no-nfs-version 3 --grace-time 10 --host 127.0.0.1 4
    echo Y >/proc/fs/nfsd/v4_end_grace
    # nosharecache gives each mount a page cache of its own, as two nodes have.
    for client in 0 1; do mount.nfs 127.0.0.1:/ /mnt/$client -n -o nosharecache,vers=4.2; done
)

export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 NUMBA_CPU_NAME=generic HPCGRAIN_CACHE=$results/cache
# `on_clients COMMAND...` runs two ranks, each in its own client's view of the folder.
on_clients() {
    # shellcheck disable=SC2016
    mpiexec -n 2 --oversubscribe --bind-to none --mca btl self,vader --mca btl_vader_single_copy_mechanism none \
        --mca mpi_yield_when_idle 1 --mca oob_tcp_if_include lo \
        sh -c 'cd /mnt/$OMPI_COMM_WORLD_RANK && exec "$@"' rank "$@"
}
# shellcheck disable=SC1091
. "$results/script.sh"
cp -r /mnt/server "$results/"
