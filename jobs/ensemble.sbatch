#!/bin/bash
# One realization for each task of an array, in FOLDER/seed-N. Each requeues itself until it is done.
# jobs/submit-ensemble submits this together with its analysis. Alone:
#   jobs/submit --array 1-16 jobs/ensemble.sbatch FOLDER jobs/fast/square.toml
# With --by=KEY=VALUE,VALUE,... before the folder, the tasks take the values in turn, in FOLDER/KEY=VALUE-seed-N.
#SBATCH --job-name=hpcgrain-ensemble
#SBATCH --array=1-4
#SBATCH --ntasks=64
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -e
. "${HPCGRAIN_JOBS:=$PWD/jobs}/site.sh"

seed=$SLURM_ARRAY_TASK_ID setting=() prefix=
if [[ $1 == --by=?*=?* ]]; then
    IFS=, read -r -a values <<<"${1#--by=*=}"
    key=${1#--by=} value=${values[(seed - 1) % ${#values[@]}]}
    seed=$(((seed - 1) / ${#values[@]} + 1)) setting=(--set "${key%%=*}=$value")
    prefix=${key%%=*}=${value//\//_}-
    shift
fi
out=${1:?give the folder of the ensemble, then the arguments of hpcgrain run}/${prefix}seed-$seed
shift
run_until_done "$@" "${setting[@]}" --seed "$seed" --out "$out" --no-report
echo "$SLURM_ARRAY_JOB_ID" >"$out/finished" # for analysis.sbatch
