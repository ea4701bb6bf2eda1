# Sourced by the other scripts. `environment EXTRA` makes .venv if need be, installs epaopt with that extra
# (or none) into it, and puts it first on the PATH. Set PYTHON to choose the interpreter.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"

pip_install() {
    python -m pip install --quiet --disable-pip-version-check "$@"
}

# The value that pip goes by: from the environment if it is there, or else from its files.
pip_setting() {
    python -m pip config list | sed -nE "s/^(:env:|install|global)\.$1='(.*)'$/\1 \2/p" |
        sed 's/^:env:/1/; s/^install/2/; s/^global/3/' | sort | sed -n '1s/^. //p'
}

# uv does not read pip's settings, so it is given pip's index and certificates.
uv_install() {
    local index cert
    index="$(pip_setting index-url)" cert="$(pip_setting cert)"
    env ${index:+"UV_DEFAULT_INDEX=$index"} ${cert:+"SSL_CERT_FILE=$cert"} python -m uv pip install --quiet "$@"
}

# `install_packages TARGET --compile|--no-compile`
# uv is several times quicker than pip. Where it fails, pip does the job.
install_packages() {
    local target="$1" compile="$2"
    if [ -z "$(pip_setting no-index)" ] && pip_install uv 2>/dev/null; then
        uv_install "$compile-bytecode" -e "$target" && return
    fi
    pip_install "$compile" -e "$target"
}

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
    # The tests import a small part of what is installed, so Python compiles that as it goes, and keeps it.
    local compile=--compile
    case "$extra" in test | dev) compile=--no-compile; unset PYTHONDONTWRITEBYTECODE ;; esac
    local stamp="$venv/installed-${extra:-plain}"
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing epaopt and what it needs into .venv ..." >&2
        (cd "$root" && install_packages ".${extra:+[$extra]}" "$compile") >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
}
