#!/bin/bash
# Pool the realizations of an ensemble into FOLDER/report.
#   jobs/submit jobs/analysis.sbatch FOLDER
#SBATCH --job-name=hpcgrain-analysis
#SBATCH --ntasks=1
#SBATCH --time=01:00:00
set -e
. "${HPCGRAIN_JOBS:=$PWD/jobs}/site.sh"

folder=${1:?give the folder of the ensemble}
launch hpcgrain report "$folder"/seed-* -o "$folder/report"
