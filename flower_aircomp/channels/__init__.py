"""The channel: gains, superposition and noise. The emulator and `aircomp sweep` both run this."""
