"""The Flower plugin. `server` and `client` share only the `messages` and their `arrays`."""
