#!/usr/bin/env bash
# Install the committed project into a clean environment, from a wheel and then from a git URL,
# and do the main job: read-only, outside the checkout, beside a data/ folder of the user's own.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
unset PYTHONPATH

git clone --quiet "$checkout" "$work/source"
.venv/bin/python -m build --wheel --outdir "$work/dist" "$work/source" > /dev/null
"${PYTHON:-python3}" -m venv "$work/env"
pip=("$work/env/bin/pip" install --quiet)
PIP_QUIET=1 scripts/install.sh "$work/env" "$work"/dist/*.whl

mkdir -p "$work/project/data"
echo 'raise ImportError("the wrong data package")' > "$work/project/data/__init__.py"
cd "$work/project"
export MILAC_CACHE_DIR=$work/cache XDG_CACHE_HOME=$work/cache
site=$("$work/env/bin/python" -c "import sysconfig; print(sysconfig.get_path('purelib'))")
packages=("$site"/{milac,data,classical,unfold,evaluation})

main_job() {
  "$work/env/bin/milac-train" --steps 5 --train-samples 256 --validation-samples 8 --out "$1/train"
  "$work/env/bin/milac-evaluate" --samples 20 --checkpoint "$1/train/model.pt" --out "$1/trained"
  "$work/env/bin/milac-evaluate" --samples 20 --methods unfolded --out "$1/shipped"
  "$work/env/bin/python" -c "
import json, sys
found = json.load(open('$1/shipped/summary.json'))['methods']['unfolded']
sys.exit(0 if found['ratio'] > 0.999 else f'the shipped weights fall short: {found}')"
}

# Root ignores permissions, so a plain file also stands where each cache folder would go.
find "${packages[@]}" -name __pycache__ -prune -exec rm -r {} \; -exec touch {} \;
chmod -R a-w "${packages[@]}"
main_job wheel
chmod -R u+w "${packages[@]}"
find "${packages[@]}" -name __pycache__ -delete

"${pip[@]}" --force-reinstall --no-deps "git+file://$checkout"
main_job git
echo "the wheel and the git install both do the main job"
