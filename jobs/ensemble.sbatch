#!/bin/bash
# One realization for each task of an array, in FOLDER/seed-N. Each requeues itself until it is done.
# jobs/submit-ensemble submits this together with its analysis. Alone:
#   jobs/submit --array 1-16 jobs/ensemble.sbatch FOLDER jobs/fast/square.toml
#SBATCH --job-name=hpcgrain-ensemble
#SBATCH --array=1-4
#SBATCH --ntasks=64
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -e
. "${HPCGRAIN_JOBS:=$PWD/jobs}/site.sh"

folder=${1:?give the folder of the ensemble, then the arguments of hpcgrain run}
shift
run_until_done "$@" --seed "$SLURM_ARRAY_TASK_ID" --out "$folder/seed-$SLURM_ARRAY_TASK_ID" --no-report
echo "$SLURM_ARRAY_JOB_ID" >"$folder/seed-$SLURM_ARRAY_TASK_ID/finished" # for analysis.sbatch
