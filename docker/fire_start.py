"""Writes the script with which FIRE starts the server. Usage: fire_start.py FILE

A chroot has none of its image's environment, and without numba's part of it the kernels are compiled again. So the
script is written where they were compiled, and carries that environment.
"""

import os
import shlex
import sys
from pathlib import Path

SCRIPT = """\
#!/bin/sh
# Usage: {name} [LOG_FILE [OPTION]...]
# Starts the server in the background, and returns. The options are those of mcjpdal serve.
{exports}
log=${{1:-/dev/null}}
[ $# = 0 ] || shift
mkdir -p "$(dirname "$log")"
cd /
# /tmp/share is a folder of the scanner's host, and outlives the chroot.
{python} -m mcjpdal_gadget serve --host 0.0.0.0 --keep-noise /tmp/share/dependency/mcjpdal "$@" >>"$log" 2>&1 &
"""

path = Path(sys.argv[1])
kept = {name: value for name, value in os.environ.items() if name.startswith(("NUMBA_", "PYTHON", "PATH"))}
exports = "\n".join(f"export {name}={shlex.quote(value)}" for name, value in sorted(kept.items()))
path.write_text(SCRIPT.format(name=path.name, exports=exports, python=shlex.quote(sys.executable)))
path.chmod(0o755)
