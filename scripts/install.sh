#!/usr/bin/env bash
# install.sh ENVIRONMENT PIP_ARGUMENTS...: install torch and then the project into a virtual
# environment, at the versions of constraints.txt where they exist.
#   TORCH_INDEX  a package index for torch alone, such as PyTorch's for CPU-only builds
#   PINNED_TORCH if set, fail rather than take another torch than the pinned one
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
bin=$1/bin
shift

version=$("$bin/python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
case $version in
  3.11 | 3.12 | 3.13) ;;
  *)
    echo "Python $version is not supported: remove $(dirname "$bin"), and choose 3.11 to 3.13," \
      "as in make install PYTHON=python3.13" >&2
    exit 1
    ;;
esac

install_torch() { "$bin/pip" install ${TORCH_INDEX:+--index-url "$TORCH_INDEX"} "$1"; }
pinned=$(grep '^torch==' "$root/constraints.txt")
range=$(grep -o 'torch>=[^"]*' "$root/pyproject.toml")

if install_torch "$pinned"; then
  # The pins are one set, for Python 3.11 and this torch.
  if [ "$version" = 3.11 ]; then set -- -c "$root/constraints.txt" "$@"; fi
elif [ -n "${PINNED_TORCH:-}" ]; then
  exit 1
else
  echo "$pinned cannot be installed here; trying $range" >&2
  install_torch "$range"
fi
"$bin/pip" install "$@"
