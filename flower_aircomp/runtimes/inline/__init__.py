"""The inline runtime: an app's server and clients in one process, with no gRPC or emulator."""
