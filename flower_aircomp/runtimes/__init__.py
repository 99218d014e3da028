"""Where an app runs: in local processes, on a SuperLink, or in Docker containers."""
