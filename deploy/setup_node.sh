#!/usr/bin/env bash
# Install this checkout, its pinned libraries and MultiNest with MPI on one Linux machine.
#
#     deploy/setup_node.sh [PREFIX]
#
# PREFIX defaults to ~/grbsearch-env. It is safe to run again, and needs no root.
# MultiNest is free for non-commercial use only.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
prefix=${1:-$HOME/grbsearch-env}
miniforge=25.3.1-0

if [ ! -x "$prefix/bin/python" ]; then
    conda=$prefix-miniforge/bin/conda
    if [ ! -x "$conda" ]; then
        work=$(mktemp -d)
        trap 'rm -rf "$work"' EXIT
        releases=https://github.com/conda-forge/miniforge/releases/download
        curl --fail --silent --show-error --location --retry 5 --output "$work/miniforge.sh" \
            "$releases/$miniforge/Miniforge3-$miniforge-Linux-$(uname -m).sh"
        bash "$work/miniforge.sh" -b -u -p "$prefix-miniforge"
    fi
    # Ray refuses a node whose Python differs from the head's, even in the last digit.
    "$conda" create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
        python=3.11.13 pip multinest=3.10 mpich
fi

"$prefix/bin/python" -m pip install --quiet --requirement "$checkout/deploy/requirements.txt" "$checkout"
"$prefix/bin/grbsearch" doctor
