import os
import sys

# `python -m` puts the working folder first, where a user's random.py would stand in for Python's.
if sys.path[0] == os.getcwd() != os.path.dirname(os.path.dirname(__file__)):
    del sys.path[0]

from .cli import run

run()
