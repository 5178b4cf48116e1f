# What the scripts in this folder share. Each runs in the checkout, with a scratch folder that goes when it ends.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
unset PYTHONPATH MUNGO_NO_SPOT
export PIP_DISABLE_PIP_VERSION_CHECK=1

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Makes a virtual environment with the given Python, and enters it.
new_environment() {
    "$1" -m venv "$scratch/venv"
    PATH="$scratch/venv/bin:$scratch/venv/Scripts:$PATH"  # Scripts is its name on Windows
}

has_spot() {
    python -c 'import importlib.util, sys; sys.exit(importlib.util.find_spec("spot") is None)'
}

uninstall_spot() {
    python -m pip uninstall -q -y spottl
    if has_spot; then
        echo "Spot can still be imported" >&2
        exit 1
    fi
}
