"""Lets `python -m ckmap` stand for the `ckmap` command."""

from ckmap.cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
