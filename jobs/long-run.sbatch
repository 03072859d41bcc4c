#!/bin/bash
# One run, which requeues itself until it is done. The arguments are those of `hpcgrain run`.
#   jobs/submit jobs/long-run.sbatch jobs/fast/hexagonal.toml --out "$SCRATCH/hexagonal"
#SBATCH --job-name=hpcgrain-run
#SBATCH --ntasks=64
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -e
. "${HPCGRAIN_JOBS:=$PWD/jobs}/site.sh"

run_until_done "$@"
