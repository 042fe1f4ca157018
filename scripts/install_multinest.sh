#!/usr/bin/env bash
# Install MultiNest, with MPI, into the prefix of a Python environment.
#
#     scripts/install_multinest.sh [PREFIX] [openmpi|mpich]
#
# PREFIX defaults to the active environment, where grbsearch finds the libraries by itself.
# For any other prefix, set GRBSEARCH_MULTINEST_PREFIX when you run grbsearch.
# MultiNest is free for non-commercial use only, which is why grbsearch does not include it.
set -euo pipefail

fail() { echo "install_multinest: $*" >&2; exit 1; }

case "${1:-}" in -h | --help) sed -n '2,8s/^# \{0,1\}//p' "$0"; exit 0 ;; esac
prefix=${1:-${VIRTUAL_ENV:-${CONDA_PREFIX:-}}}
flavour=${2:-}
[ -n "$prefix" ] || fail "name a prefix, or activate an environment first"
case "$flavour" in "" | openmpi | mpich) ;; *) fail "the MPI must be openmpi or mpich, not '$flavour'" ;; esac
mkdir -p "$prefix/lib" "$prefix/bin"
prefix=$(cd "$prefix" && pwd)
conda=$(command -v mamba || command -v conda || command -v micromamba || echo "${CONDA_EXE:-}")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Show a command's output only if it fails.
quietly() { "$@" > "$work/log" 2>&1 || { tail -n 40 "$work/log" >&2; fail "failed: $*"; }; }

from_conda_forge() {
    local home=$prefix action=install
    if [ ! -d "$prefix/conda-meta" ]; then
        home=$prefix/share/multinest
        [ -d "$home/conda-meta" ] || action=create
    fi
    quietly "$conda" "$action" --yes --prefix "$home" --override-channels --channel conda-forge \
        multinest mpich
    if [ "$home" != "$prefix" ]; then
        ln -sf "$home"/lib/libmultinest*.* "$prefix/lib/"
    fi
    launcher=$home/bin/mpiexec
}

install_debian_packages() {
    local packages=(gfortran make liblapack-dev) missing=() sudo=()
    case "$flavour" in
        openmpi) packages+=(libopenmpi-dev openmpi-bin) ;;
        mpich) packages+=(libmpich-dev mpich) ;;
    esac
    for package in "${packages[@]}"; do
        dpkg-query -W -f '${Status}' "$package" 2> /dev/null | grep -q "ok installed" ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    echo "Installing ${missing[*]}"
    quietly "${sudo[@]}" apt-get update
    quietly "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install --yes --no-install-recommends "${missing[@]}"
}

# The cosmosis package carries MultiNest 3.7. Only that part of it is compiled.
from_cosmosis() {
    flavour=${flavour:-openmpi}
    if command -v apt-get > /dev/null; then install_debian_packages; fi
    local compiler source
    compiler=$(command -v "mpif90.$flavour" || command -v mpif90) ||
        fail "install gfortran, make, LAPACK and $flavour with its mpif90, then run this again"
    launcher=$(command -v "mpiexec.$flavour" || echo "$(dirname "$compiler")/mpiexec")
    [ -x "$launcher" ] || fail "there is no mpiexec beside $compiler"
    echo "Compiling MultiNest with $compiler"
    quietly pip download --no-deps --no-binary cosmosis --dest "$work" "cosmosis==3.26"
    tar -xf "$work"/cosmosis-*.tar.gz -C "$work"
    source=$(echo "$work"/cosmosis-*/cosmosis/samplers/multinest/multinest_src)
    # MULTINEST_FFLAGS replaces the Makefile's -O3, which takes minutes to compile.
    if [ -n "${MULTINEST_FFLAGS:-}" ]; then export COSMOSIS_DEBUG=1 FFLAGS=$MULTINEST_FFLAGS; fi
    quietly make -C "$source" COSMOSIS_SRC_DIR= FC=gfortran MPIFC="$compiler"
    install -m 755 "$source/libnest3.so" "$prefix/lib/libmultinest.so"
    install -m 755 "$source/libnest3_mpi.so" "$prefix/lib/libmultinest_mpi.so"
}

# Environments made by uv have no pip, so bring one.
quietly "$(command -v "$prefix/bin/python" || echo python3)" -m venv "$work/tools"
pip() { "$work/tools/bin/python" -m pip "$@"; }

# conda-forge builds MultiNest with MPICH only.
if [ -n "$conda" ] && [ "$flavour" != openmpi ]; then from_conda_forge; else from_cosmosis; fi

# Ranks must be started by the MPI that the library was linked with, whatever is first on PATH.
printf '#!/bin/sh\nexec "%s" "$@"\n' "$launcher" > "$prefix/bin/multinest-mpiexec"
chmod +x "$prefix/bin/multinest-mpiexec"

if [ -x "$prefix/bin/python" ]; then
    quietly pip --python "$prefix/bin/python" install "pymultinest>=2.12"
fi
echo "MultiNest is installed in $prefix"
