"""The way from updates to signals, and from their sum to the mean.

A Flower round, `over_the_air` and a sweep all go it. A sender makes an `update`, and turns it into
a signal in `sending`. The receiver chooses `ranges`, and plans and decodes the slot in `uplink`.
"""
