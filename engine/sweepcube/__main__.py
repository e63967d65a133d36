"""`python -m sweepcube`."""

from sweepcube.cli.app import main

main()
