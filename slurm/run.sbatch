#!/usr/bin/env bash
# Submit this file as it is. Site options go before its name, and those of shiftnmfk after:
#
#     sbatch --nodes=2 --ntasks-per-node=32 --time=2:00:00 slurm/run.sbatch OBSERVATIONS -o DIR ...
#     sbatch --nodes=2 --ntasks-per-node=32 --time=2:00:00 slurm/run.sbatch catalog PREPARED -o DIR ...
#
# The first word may be run (the default), catalog or prepare.
#
# Two minutes before the wall time the job stops, requeues itself and later goes on.
# SHIFTNMFK_VENV names the environment if it is not active, SLURM_MPI_TYPE overrides srun's --mpi,
# and SHIFTNMFK_MAX_REQUEUES (50) ends a job that never finishes.
#
#SBATCH --job-name=shiftnmfk
#SBATCH --signal=USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

readonly RESUMABLE=75
readonly SIGNALLED_WHILE_STARTING=$((128 + $(kill -l USR1)))

refuse() {
    echo "run.sbatch: $1" >&2
    exit 2
}

[[ -n ${SLURM_JOB_ID:-} ]] || refuse "submit this script with sbatch"
PATH=${SHIFTNMFK_VENV:+$SHIFTNMFK_VENV/bin:}$PATH:$SLURM_SUBMIT_DIR/.venv-cluster/bin
program=$(command -v shiftnmfk) ||
    refuse "shiftnmfk not found: run slurm/setup.sh, then activate its environment or set SHIFTNMFK_VENV"

case ${1:-} in run | catalog | prepare) ;; *) set -- run "$@" ;; esac

# `scancel --batch --signal=USR1` reaches only this shell.
trap 'scancel --signal=USR1 "$SLURM_JOB_ID"' USR1

if [[ -z ${SLURM_MPI_TYPE:-} ]]; then
    # A job that was submitted from an srun shell inherits that step's variables.
    case $(env -u SLURM_STEP_NUM_TASKS "$program" info) in
    *"Open MPI"*) export SLURM_MPI_TYPE=pmix ;;
    *) export SLURM_MPI_TYPE=pmi2 ;;
    esac
fi

# --wait ends the other ranks when one is killed. --kill-on-bad-exit would hide the exit status.
srun --kill-on-bad-exit=0 --wait=30 "$program" "$@" &
step=$!
while kill -0 "$step" 2>/dev/null; do
    wait "$step" # A trapped signal ends the wait early.
done
wait "$step"
status=$?

if ((status == RESUMABLE || status == SIGNALLED_WHILE_STARTING)); then
    if ((${SLURM_RESTART_COUNT:-0} >= ${SHIFTNMFK_MAX_REQUEUES:-50})); then
        echo "run.sbatch: not requeued again; submit the same command to go on" >&2
    else
        echo "run.sbatch: requeuing job $SLURM_JOB_ID" >&2
        scontrol requeue "$SLURM_JOB_ID" || echo "run.sbatch: submit the same command to go on" >&2
    fi
fi
exit "$status"
