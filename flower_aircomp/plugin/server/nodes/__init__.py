"""Flower's side of a round's two interfaces: nodes as `clients`, and the emulator as `medium`."""
