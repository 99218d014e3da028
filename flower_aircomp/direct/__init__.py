"""`AirComp` and `over_the_air`: the round for a training loop that does not use Flower."""
