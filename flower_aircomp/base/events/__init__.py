"""Every warning and every cause of a failed run, as a type with its one sentence.

`event.py` has the base classes, and `listeners.py` takes a ServerApp's events to its run folder.
The other files declare the events, by what they are about.
"""
