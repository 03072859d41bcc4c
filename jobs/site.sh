# shellcheck shell=bash
# Your cluster, in one place. jobs/submit reads this file, and so does every job.

# Empty means SLURM's default.
account=${HPCGRAIN_ACCOUNT:-}
partition=${HPCGRAIN_PARTITION:-}

# The modules that hpcgrain was installed with, for example:
# module load python openmpi fftw

# The virtual environment that holds it.
venv=${HPCGRAIN_VENV:-$HPCGRAIN_JOBS/../.venv}

# How srun talks to that MPI: pmix for Open MPI, pmi2 for MPICH. `srun --mpi=list` shows what there is.
mpi=${HPCGRAIN_MPI:-pmix}

# Nothing below depends on the site.
export PATH="$venv/bin:$PATH"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1

# If a rank dies, --wait ends the rest. --kill-on-bad-exit would take status 99 for such a death.
launch() {
    srun --mpi="$mpi" --kill-on-bad-exit=0 --wait=60 "$@"
}

# `hpcgrain run`, in this job and as many more as it takes. It stops by itself before the job's end.
run_until_done() {
    local status=0 cancelled=""
    trap 'cancelled=yes' TERM # scancel or preemption: wait for the checkpoint, and leave requeueing to SLURM
    launch hpcgrain run "$@" || status=$?
    if [ "$status" = 99 ] && [ -z "$cancelled" ]; then
        # A bare job number can mean a whole array.
        scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
    fi
    return "$status"
}
