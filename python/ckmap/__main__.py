"""Lets `python -m ckmap` stand for the `ckmap` command."""

from _ckmap_launcher import main

if __name__ == "__main__":
    raise SystemExit(main())
