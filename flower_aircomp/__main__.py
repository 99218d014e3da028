"""`python -m flower_aircomp` is the `aircomp` command."""

from flower_aircomp.cli import main

if __name__ == "__main__":
    main()
