"""Runs the command line, and dies by SIGKILL at the n-th file that it writes.

Usage: killed_at_write.py N {during,after} ARGUMENTS...
"""

import os
import signal
import sys
from pathlib import Path

from ilgpipe.cli import main

remaining, moment = int(sys.argv.pop(1)), sys.argv.pop(1)
replace = Path.replace


def deadly_replace(partial, target):
    global remaining
    remaining -= 1
    if remaining == 0 and moment == "during":
        os.truncate(partial, partial.stat().st_size // 2)
    else:
        replace(partial, target)
    if remaining == 0:
        os.kill(os.getpid(), signal.SIGKILL)


Path.replace = deadly_replace
main()
