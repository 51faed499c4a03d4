# Sourced by the other scripts: makes .venv if need be, and puts it first on PATH.
# The argument is what to install: "." or ".[dev]".

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv="$root/.venv"

if [ ! -x "$venv/bin/python" ]; then
    python=""
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            python=$candidate
            break
        fi
    done
    if [ -z "$python" ]; then
        echo "jamlink needs Python 3.11 or newer; install it, or name it in PYTHON" >&2
        exit 2
    fi
    echo "Making a virtual environment in .venv" >&2
    "$python" -m venv --clear "$venv" || { rm -rf "$venv"; exit 1; }
fi

# Install again when the dependencies, the entry points or the files that it copies have changed.
inputs() { cat "$root"/{pyproject.toml,emulator/pytest_plugin.py,emulator/api/jamlink/*.py}; }
stamp="$venv/installed-$(printf %s "$1" | tr -cd a-z)"
if ! inputs | cmp -s - "$stamp"; then
    echo "Installing jamlink and its dependencies" >&2
    (cd "$root" && "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -e "$1" >&2)
    inputs >"$stamp"
fi
# As an installation would have: each run starts several processes.
"$venv/bin/python" -m compileall -q "$root"/{emulator,sender,jammer,receiver}
export PATH="$venv/bin:$PATH"
