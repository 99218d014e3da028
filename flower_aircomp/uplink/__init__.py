"""From the clients' updates to their mean at the server.

Start at `round.py`, whose `play_round` plays every round. It takes a `state` and gives a new one,
and reaches the clients and the air through the two `interfaces`. The parts that it uses are

- `transmitter/` and `receiver/`: the two ends of a slot;
- `scaling/`, `feedback/` and `groups`: the features, which `parts.py` chooses by the settings;
- `observers/`: diagnostics and warnings, which cannot change a round.
"""
