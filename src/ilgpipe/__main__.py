"""The entry point of `python -m ilgpipe`."""

from ilgpipe.cli import main

main()
