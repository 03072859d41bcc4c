#!/bin/bash
# Time a grid of SIZE points a side on 1, 2, 4, ... ranks, up to all that the job has.
#   jobs/submit --nodes 4 --ntasks 256 jobs/scaling.sbatch FOLDER [SIZE]
#SBATCH --job-name=hpcgrain-scaling
#SBATCH --ntasks=64
#SBATCH --exclusive
#SBATCH --time=02:00:00
set -e
. "${HPCGRAIN_JOBS:=$PWD/jobs}/site.sh"

folder=$(realpath -m "${1:?give a folder for the results}")
ranks=""
for ((n = 1; n < SLURM_NTASKS; n *= 2)); do ranks+="$n,"; done
cd "$HPCGRAIN_JOBS/.." # the benchmarks are in the checkout
python -m benchmarks.speed.scaling --launcher "srun${mpi:+ --mpi=$mpi}" --ranks "$ranks$SLURM_NTASKS" \
    --size "${2:-8192}" --out "$folder"
