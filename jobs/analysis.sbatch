#!/bin/bash
# Pool the realizations of an ensemble into FOLDER/report.
#   jobs/submit jobs/analysis.sbatch [--by=KEY] FOLDER
# With FOLDER COUNT ARRAY, it does so only if that job array has finished COUNT realizations.
#SBATCH --job-name=hpcgrain-analysis
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
set -e
. "${HPCGRAIN_JOBS:=$PWD/jobs}/site.sh"

by=()
if [[ $1 == --by=* ]]; then
    key=${1#--by=}
    by=(--by "${key%%=*}")
    shift
fi
folder=${1:?give the folder of the ensemble}
if [ $# -gt 1 ]; then
    finished=$(cat -- "$folder"/*seed-*/finished 2>/dev/null | grep -cxF -- "$3" || true)
    if [ "$finished" -lt "$2" ]; then
        echo "only $finished of $2 realizations in $folder have finished: see the logs of job $3" >&2
        exit 2
    fi
fi
launch hpcgrain report "$folder"/*seed-* "${by[@]}" -o "$folder/report"
