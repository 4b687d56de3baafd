#!/bin/sh
# Usage: install.sh PYTHON PACKAGE [CHAIN_FOLDER]
# Installs mcjpdal beside what that Python already has, compiles the kernels, copies the chains, and checks it all.
set -eu

fail() {
    echo "install.sh: $1" >&2
    exit 1
}

[ $# = 2 ] || [ $# = 3 ] || fail "Usage: install.sh PYTHON PACKAGE [CHAIN_FOLDER]"
python=$("$1" -c 'import sys; print(sys.executable)') || fail "$1 does not run. Give the path of a Python."
if [ $# = 3 ]; then
    # An unset GADGETRON_HOME leaves the rest of the path, which an earlier mistake may have made.
    if [ -z "$3" ] || [ "$3" = /share/gadgetron/config ] || [ ! -d "$(dirname "$3")" ]; then
        fail "'$3' is not Gadgetron's folder of chains. Set GADGETRON_HOME to the folder that holds its bin and share."
    fi
fi

# Gadgetron's h5py and pyFFTW are built against its numpy, so nothing that is there may change.
pins=$(mktemp)
trap 'rm -f "$pins"' EXIT
"$python" -m pip list --format=freeze | grep -iE '^(numpy|scipy|h5py|ismrmrd|xsdata|gadgetron|pyfftw)==' >"$pins" || true
"$python" -m pip install --quiet --no-cache-dir --constraint "$pins" "$2"
if [ $# = 3 ] && ! "$python" -c 'import gadgetron.external'; then
    fail "$python lacks the gadgetron package. Give Gadgetron's own Python, or the extra: '.[gadgetron]'."
fi

# numba trusts its cache by the sources' times, of which image layers keep only whole seconds.
site=$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
find "$site/mcjpdal" "$site/sigpy" -name '*.py' -exec touch -t 202001010000 {} +
"$python" -m compileall -q "$site/mcjpdal" "$site/sigpy"
"$python" -m mcjpdal_gadget.warm_up

if [ $# = 3 ]; then
    "$python" -m mcjpdal_gadget chains "$3"
    # The check is to look at this Python and this Gadgetron, whatever the shell has.
    PATH=$(dirname "$python"):$PATH
    case $3 in */share/gadgetron/config*) export GADGETRON_HOME="${3%/share/gadgetron/config*}" ;; esac
fi
"$python" -m mcjpdal_gadget check
