#!/bin/sh
# Every test that is large or needs root: 64 ranks, several hosts, two NFS clients, and a real SLURM, also with conda-forge's MPIs.
set -eu
cd "$(dirname "$0")/../.."
. tests/cluster/needs.sh
needs ip iproute2
needs mkfs.ext4 e2fsprogs
apt-get update -qq
pytest -v tests/cluster/check_ranks.py tests/cluster/check_hosts.py tests/cluster/check_nfs.py
sh tests/cluster/conda.sh
sh tests/cluster/slurm.sh
