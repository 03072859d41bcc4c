# shellcheck shell=bash
# Your cluster, in one place. jobs/submit reads this file, and so does every job.

# Empty means SLURM's default.
account=${HPCGRAIN_ACCOUNT:-}
partition=${HPCGRAIN_PARTITION:-}

# The modules that hpcgrain was installed with, for example:
# module load python openmpi fftw

# The virtual environment or conda environment that holds it.
venv=${HPCGRAIN_VENV:-$HPCGRAIN_JOBS/../.venv}

# How srun talks to that MPI: pmix for Open MPI, pmi2 for MPICH. `srun --mpi=list` shows what there is.
# Empty means the site's own choice, which suits a vendor's MPI such as Cray's.
mpi=${HPCGRAIN_MPI-pmix}

# Nothing below depends on the site.
export PATH="$venv/bin:$PATH"
export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1 NUMBA_NUM_THREADS=1

# If a rank dies, --wait ends the rest. --kill-on-bad-exit would take status 99 for such a death.
srun=(srun ${mpi:+"--mpi=$mpi"} --kill-on-bad-exit=0 --wait=60)
launch() {
    "${srun[@]}" "$@"
}

# `hpcgrain run`, in this job and as many more as it takes. It stops by itself before the job's end, and
# ends a chain of jobs that get nowhere with status 2.
run_until_done() {
    local status step="" woken=yes terminated=""
    # A bare job number can mean a whole array.
    local job=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}

    # `sbatch --signal=B:USR1@300` and `scancel --batch` signal only this shell. srun passes USR1 on.
    trap 'woken=yes; kill -USR1 "$step" 2>/dev/null || true' USR1 USR2
    trap 'woken=yes; terminated=yes; after_sigterm "$job" "$step"' TERM
    "${srun[@]}" hpcgrain run "$@" & # in the background, since a trap waits for a command in front
    step=$!
    while [ -n "$woken" ]; do # a trap ends `wait` early
        woken="" status=0
        wait "$step" || status=$?
    done
    if [ "$status" = 99 ] && [ -z "$terminated" ]; then
        scontrol requeue "$job"
    fi
    return "$status"
}

# SIGTERM comes at the time limit too, and not only from scancel or preemption. SLURM knows which it was.
# The job is requeued at once, as this shell may be killed before the checkpoint is written.
after_sigterm() {
    kill -USR1 "$2" 2>/dev/null || true
    if [ "$(squeue --noheader --states=all --jobs="$1" --format=%r)" = TimeLimit ]; then
        scontrol requeue "$1" || true
    fi
}
