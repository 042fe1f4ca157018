#!/usr/bin/env bash
# Make the environment in which scripts/benchmark_fit.py runs PyGRB, the paper's code.
#
#     scripts/install_pygrb.sh FOLDER [PYTHON3.8]
set -euo pipefail

folder=${1:?usage: install_pygrb.sh FOLDER [PYTHON3.8]}
python=${2:-python3.8}
"$python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 8))' 2> /dev/null || {
    echo "install_pygrb: PyGRB's dependencies need Python 3.8; give its path after the folder" >&2
    exit 1
}

"$python" -m venv "$folder"
"$folder/bin/pip" install --quiet --upgrade pip wheel "setuptools<70"
"$folder/bin/pip" install --quiet "bilby==1.0.2" "dynesty==1.0.1" nestle "numpy<1.20" "scipy<1.6" \
    "pandas<1.2" "matplotlib<3.4" "astropy<4.3" "xlrd<2" beautifulsoup4 prettytable corner
"$folder/bin/pip" install --quiet --no-deps "PyGRB==1.0.2"
echo "PyGRB is installed in $folder"
