"""The `ckmap` command."""
