# shellcheck shell=sh
# What the cluster tests share. They are run from the project's root.
PATH=$PWD/.venv/bin:$PATH:/usr/sbin:/sbin
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1

if [ "$(id -u)" != 0 ]; then
    echo "The cluster tests need root: run 'sudo make test-cluster'" >&2
    exit 2
fi

# needs COMMAND PACKAGE...: install these Debian packages, unless the command is there.
needs() {
    command -v "$1" >/dev/null && return
    shift
    echo "Installing: $*" >&2
    if ! { apt-get update -qq &&
        DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends "$@" >/dev/null; }; then
        echo "Install them with: apt-get install $*" >&2
        exit 2
    fi
}
