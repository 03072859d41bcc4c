#!/bin/bash
# Extract the grains of many files, which the ranks share out. The arguments are those of `hpcgrain extract`.
#   jobs/submit jobs/extract.sbatch fields/*.npy --fold 6 --dx 0.8 -o results
#SBATCH --job-name=hpcgrain-extract
#SBATCH --ntasks=16
#SBATCH --time=02:00:00
set -e
. "${HPCGRAIN_JOBS:=$PWD/jobs}/site.sh"

launch hpcgrain extract "$@"
