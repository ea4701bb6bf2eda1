"""Lets `python -m epaopt` run the command line."""

from epaopt.cli import main

if __name__ == "__main__":
    main()
