#!/bin/sh
# Makes .venv, with the extras named in $1. An MPI and an FFTW that are already there are used;
# what is missing is installed with apt-get where that is allowed, and named where it is not.
set -eu
cd "$(dirname "$0")/.."
python=${PYTHON:-python3}
cc=${CC:-cc}

have() { command -v "$1" >/dev/null 2>&1; }

# Modules name FFTW's place in several ways; mpi4py-fft's build reads FFTW_ROOT.
fftw=${FFTW_ROOT:-${FFTW_DIR:-${FFTW_HOME:-${EBROOTFFTW:-}}}}
if [ -n "$fftw" ]; then
    [ -d "$fftw/include" ] || fftw=$(dirname "$fftw")
    export FFTW_ROOT="$fftw"
fi
have_header() {
    echo "#include <$1>" | $cc -E ${fftw:+"-I$fftw/include"} ${FFTW_INCLUDE_DIR:+"-I$FFTW_INCLUDE_DIR"} - >/dev/null 2>&1
}
asks_python() { "$python" -c "$1" 2>/dev/null; }

missing=""
have "${cc%% *}" || missing="$missing gcc libc6-dev"
asks_python 'import ensurepip' || missing="$missing python3-venv"
asks_python 'import os, sysconfig; os.stat(sysconfig.get_path("include") + "/Python.h")' || missing="$missing python3-dev"
have_header fftw3.h || missing="$missing libfftw3-dev"
have mpiexec || have mpirun || have mpicc || missing="$missing openmpi-bin libopenmpi-dev"
if [ "${2:-}" = baseline ]; then # the C program that the benchmarks compare with
    have mpicc || missing="$missing libopenmpi-dev"
    have_header fftw3.h && echo '#include <fftw3-mpi.h>' | mpicc -E ${fftw:+"-I$fftw/include"} - >/dev/null 2>&1 ||
        missing="$missing libfftw3-mpi-dev"
fi

if [ -n "$missing" ]; then
    sudo=""
    [ "$(id -u)" = 0 ] || sudo="sudo -n"
    echo "Installing:$missing" >&2
    if ! { have apt-get && $sudo apt-get update -qq &&
        $sudo env DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing >/dev/null; }; then
        echo "hpcgrain needs these Debian packages, or modules that provide the same:$missing" >&2
        echo "Install them with: sudo apt-get install$missing" >&2
        exit 2
    fi
fi

if ! asks_python 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "hpcgrain needs Python 3.11 or later: name one with 'make PYTHON=python3.11'" >&2
    exit 2
fi
stamp=".venv/ready-${1:-plain}"
if [ ! -e "$stamp" ] || [ setup.cfg -nt "$stamp" ]; then
    [ -x .venv/bin/pip ] || "$python" -m venv .venv
    echo "Installing hpcgrain and its Python dependencies into .venv" >&2
    .venv/bin/pip install --quiet --disable-pip-version-check --editable ".${1:+[$1]}"
    # Without this, a script in the folder above a checkout named hpcgrain would import the checkout's folder.
    pwd >"$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/hpcgrain-checkout.pth"
    touch "$stamp"
fi
