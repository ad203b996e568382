#!/usr/bin/env bash
# Make a virtual environment whose h5py is built against the site's MPI and parallel HDF5.
#
#     module load python openmpi hdf5-parallel      # the names differ from site to site
#     slurm/setup.sh [FOLDER]                       # default: .venv-cluster in the checkout
#
# PYTHON, MPICC and HDF5_DIR choose the interpreter, the MPI compiler and the HDF5 installation.
# EXTRAS=seismic adds ObsPy. Running it again updates the package and keeps a working h5py.
set -euo pipefail

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${1:-$checkout/.venv-cluster}
python=$venv/bin/python
mpicc=${MPICC:-mpicc}

refuse() {
    echo "setup.sh: $1" >&2
    exit 2
}

install() {
    "$python" -m pip install --quiet --disable-pip-version-check --constraint "$checkout/constraints.txt" "$@"
}

h5py_is_parallel() {
    "$python" -c 'import h5py, sys; sys.exit(not h5py.get_config().mpi)' 2>/dev/null
}

find_hdf5() {
    [[ -n ${HDF5_DIR:-}${HDF5_PKGCONFIG_NAME:-}${HDF5_LIBDIR:-} ]] && return
    local name wrapper
    for name in hdf5-openmpi hdf5-mpich; do
        if pkg-config --exists "$name" 2>/dev/null; then
            export HDF5_PKGCONFIG_NAME=$name
            return
        fi
    done
    wrapper=$(command -v h5pcc) || refuse "no parallel HDF5 found: load its module, or set HDF5_DIR"
    HDF5_DIR=$(dirname "$(dirname "$wrapper")")
    export HDF5_DIR
}

command -v "$mpicc" >/dev/null || refuse "$mpicc not found: load the site's MPI module, or set MPICC"
find_hdf5
[[ -x $python ]] || "${PYTHON:-python3}" -m venv "$venv"
# mpi4py prefers a library inside the environment to the site's.
if "$python" -m pip show --quiet mpich 2>/dev/null; then
    refuse "$venv holds the mpich wheel, which would hide the site's MPI: name a new folder"
fi

if ! h5py_is_parallel; then
    echo "Building h5py with $mpicc; this takes a minute or two."
    # Build isolation would compile a second mpi4py first, which takes far longer.
    install --upgrade mpi4py numpy cython pkgconfig setuptools packaging wheel
    CC=$mpicc HDF5_MPI=ON CFLAGS=${CFLAGS:--O1 -g0} \
        install --force-reinstall --no-deps --no-cache-dir --no-build-isolation --no-binary h5py h5py
    h5py_is_parallel || refuse "the new h5py is not parallel: set HDF5_DIR to an HDF5 built with MPI"
fi
install --editable "$checkout${EXTRAS:+[$EXTRAS]}"
printf 'Ready. Before sbatch, run: source %q\n' "$venv/bin/activate"
