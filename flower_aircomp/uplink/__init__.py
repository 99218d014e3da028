"""From the clients' updates to their mean at the server.

Start at `round.py`, whose `play_round` plays every round. It takes a `state` and gives a new one,
and reaches the clients and the air through the two `interfaces`. The parts that it uses are

- `transmitter/` and `receiver/`: the two ends of a slot;
- `scaling/`, `feedback` and `groups`: the features, each an object that `settings` chooses;
- `observers/`: diagnostics and warnings, which cannot change a round.

`aircomp` and `direct` are the public entries for a user's own loop, with their inputs in `loop/`.
"""
