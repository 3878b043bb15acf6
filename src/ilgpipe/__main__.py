from ilgpipe.cli import main

main()
