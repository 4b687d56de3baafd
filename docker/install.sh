#!/bin/sh
# Usage: install.sh PYTHON PACKAGE [CHAIN_FOLDER]
# Installs mcjpdal beside what that Python already has, compiles the kernels, and copies the chains.
set -eu
python=$1

# Gadgetron's h5py and pyFFTW are built against its numpy, so nothing that is there may change.
pins=$(mktemp)
trap 'rm -f "$pins"' EXIT
"$python" -m pip list --format=freeze | grep -iE '^(numpy|scipy|h5py|ismrmrd|xsdata|gadgetron|pyfftw)==' >"$pins" || true
"$python" -m pip install --quiet --no-cache-dir --constraint "$pins" "$2"

# numba trusts its cache by the sources' times, of which image layers keep only whole seconds.
site=$("$python" -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
find "$site/mcjpdal" "$site/sigpy" -name '*.py' -exec touch -t 202001010000 {} +
"$python" -m compileall -q "$site/mcjpdal" "$site/sigpy"
"$python" -m mcjpdal_gadget.warm_up

if [ $# -gt 2 ]; then
    "$python" -m mcjpdal_gadget chains "$3"
fi
