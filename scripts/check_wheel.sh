#!/usr/bin/env bash
# Install grbsearch in a new environment outside the checkout, and use it from there.
# Usage: scripts/check_wheel.sh [wheel|git]
# With GRBSEARCH_TEST_ARCHIVE set, the shipped campaigns are also fetched from that folder.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
archive=${GRBSEARCH_TEST_ARCHIVE:+$(cd "$GRBSEARCH_TEST_ARCHIVE" && pwd)}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
python3 -m venv env

if [ "${1:-wheel}" = git ]; then
    env/bin/pip install -q --no-compile "git+file://$checkout"
else
    env/bin/pip wheel -q --no-deps -w dist "$checkout"
    uv pip install -q --python env/bin/python dist/grbsearch-*.whl 2> /dev/null ||
        env/bin/pip install -q --no-compile dist/grbsearch-*.whl
fi

env/bin/grbsearch doctor
env/bin/grbsearch demo --out demo | tee demo.log
grep -q '1 candidate' demo.log
grep -q '^background: shipped' demo.log
test -s demo/report.html
for campaign in ${archive:+paper paper-full batse}; do
    env/bin/grbsearch fetch "$campaign" --archive "$archive" --triggers 3770
done
