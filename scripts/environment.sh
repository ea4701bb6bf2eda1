# Sourced by the other scripts. `environment EXTRA` makes .venv if need be, installs epaopt with that extra
# (or none) into it, and puts it first on the PATH. Set PYTHON to choose the interpreter.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"

environment() {
    local venv="$root/.venv" extra="${1:-}" python
    if [ ! -d "$venv" ]; then
        for python in ${PYTHON:-python3 python3.13 python3.12 python3.11 python} ""; do
            if [ -z "$python" ]; then
                echo "epaopt needs Python 3.11 or newer. Install it, or name it in PYTHON." >&2
                exit 2
            fi
            "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
        done
        "$python" -m venv "$venv" >&2 || { rm -rf "$venv"; exit 2; }
    fi
    if [ -d "$venv/Scripts" ]; then PATH="$venv/Scripts:$PATH"; else PATH="$venv/bin:$PATH"; fi
    export PATH
    local stamp="$venv/installed-${extra:-plain}"
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing epaopt and what it needs into .venv ..." >&2
        (cd "$root" && python -m pip install --quiet --disable-pip-version-check -e ".${extra:+[$extra]}") >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
}
