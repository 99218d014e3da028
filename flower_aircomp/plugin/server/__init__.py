"""The server's side: the strategy, and a round."""

from flower_aircomp.plugin.server.flower_version import check_flower

check_flower()  # before any module that would fail on a missing name
