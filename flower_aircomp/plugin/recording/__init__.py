"""`recorded`, which writes a run folder from within a ServerApp."""
