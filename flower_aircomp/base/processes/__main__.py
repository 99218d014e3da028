"""The entry of a spawned child."""

from flower_aircomp.base.processes.child_side import main

if __name__ == "__main__":
    main()
