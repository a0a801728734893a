"""`python -m earstream`, for when the `earstream` command is not on the PATH."""

from earstream.cli.main import main

main()
