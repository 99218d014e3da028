"""From updates to signals, and from their sum to the mean.

A sender makes an `update`, and turns it into a signal in `sending`. The receiver's `engine` keeps
the `state` of a run, and plans and decodes each round's slot in `uplink`.
"""
