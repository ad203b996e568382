#!/usr/bin/env bash
# Submit this file as it is. Site options go before its name, and those of shiftnmfk after:
#
#     sbatch --nodes=2 --ntasks-per-node=32 --time=2:00:00 slurm/run.sbatch OBSERVATIONS -o DIR ...
#     sbatch --nodes=2 --ntasks-per-node=32 --time=2:00:00 slurm/run.sbatch catalog PREPARED -o DIR ...
#
# The first word may be run (the default), catalog, prepare or separate.
# In a job array, %a in an argument is the task's index.
#
# Shortly before the wall time any job but prepare stops, requeues itself and later goes on.
# SHIFTNMFK_VENV names the environment if it is not active, SLURM_MPI_TYPE overrides srun's --mpi,
# and SHIFTNMFK_MAX_REQUEUES (50) ends a job that never finishes.
#
#SBATCH --job-name=shiftnmfk
#SBATCH --requeue
#SBATCH --open-mode=append
set -uo pipefail

readonly RESUMABLE=75
readonly SIGNALLED_WHILE_STARTING=$((128 + $(kill -l USR1)))
readonly SECONDS_TO_STOP=120
readonly SECONDS_TO_ASK_AGAIN=5

refuse() {
    echo "run.sbatch: $1" >&2
    exit 2
}

[[ -n ${SLURM_JOB_ID:-} ]] || refuse "submit this script with sbatch"
PATH=${SHIFTNMFK_VENV:+$SHIFTNMFK_VENV/bin:}$PATH:$SLURM_SUBMIT_DIR/.venv-cluster/bin
program=$(command -v shiftnmfk) ||
    refuse "shiftnmfk not found: run slurm/setup.sh, then activate its environment or set SHIFTNMFK_VENV"

case ${1:-} in run | catalog | prepare | separate) ;; *) set -- run "$@" ;; esac

job=$SLURM_JOB_ID
if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    # The last task's own number is also the whole array's.
    job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    set -- "${@//%a/$SLURM_ARRAY_TASK_ID}"
fi

# Else srun inherits sbatch's --export=NONE, and starts the ranks with no environment at all.
export SLURM_EXPORT_ENV=ALL

# `scancel --batch --signal=USR1` reaches only this shell.
trap 'scancel --signal=USR1 "$job"' USR1

# The site's own choice stands unless the ranks cannot find each other under it.
if [[ -z ${SLURM_MPI_TYPE:-} ]] && ! srun --wait=30 "$program" info &>/dev/null; then
    # A job that was submitted from an srun shell inherits that step's variables.
    case $(env -u SLURM_STEP_NUM_TASKS "$program" info) in
    *"Open MPI"*) export SLURM_MPI_TYPE=pmix ;;
    *) export SLURM_MPI_TYPE=pmi2 ;;
    esac
fi

seconds_left() {
    [[ $(squeue --noheader --jobs="$job" --format=%L) =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]] || return
    local part=("${BASH_REMATCH[@]}")
    echo $((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
}

# Slurm's own --signal may come a minute early, which leaves a short job no time to work.
stop_in_time() {
    local left spare failures=0
    until left=$(seconds_left); do
        [[ $(squeue --noheader --jobs="$job" --format=%L 2>/dev/null) != UNLIMITED ]] || return
        ((failures++)) || echo "run.sbatch: squeue does not tell the time left; asking again until it does" >&2
        sleep "$SECONDS_TO_ASK_AGAIN"
    done
    spare=$((left / 2 < SECONDS_TO_STOP ? left / 2 : SECONDS_TO_STOP))
    while ((left > spare)); do
        sleep $((left - spare))
        left=$(seconds_left) || left=0 # The limit may have been raised.
    done
    scancel --signal=USR1 "$job"
}

# --wait ends the other ranks when one is killed. --kill-on-bad-exit would hide the exit status.
srun --kill-on-bad-exit=0 --wait=30 "$program" "$@" &
step=$!
[[ $1 == prepare ]] || stop_in_time &
timer=$!
while kill -0 "$step" 2>/dev/null; do
    wait "$step" # A trapped signal ends the wait early.
done
wait "$step"
status=$?
kill "$timer" 2>/dev/null

# prepare is not stopped in time. When it is submitted again, it goes on from its journal.
if [[ $1 != prepare ]] && ((status == RESUMABLE || status == SIGNALLED_WHILE_STARTING)); then
    if ((${SLURM_RESTART_COUNT:-0} >= ${SHIFTNMFK_MAX_REQUEUES:-50})); then
        echo "run.sbatch: not requeued again; submit the same command to go on" >&2
    else
        echo "run.sbatch: requeuing job $job" >&2
        scontrol requeue "$job" || echo "run.sbatch: submit the same command to go on" >&2
    fi
fi
exit "$status"
