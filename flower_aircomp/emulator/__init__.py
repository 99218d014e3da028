"""The channel emulator: a gRPC service that adds signals and noise, and its clients."""
