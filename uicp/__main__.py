"""Run the `uicp` command as `python -m uicp`."""

from uicp.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
