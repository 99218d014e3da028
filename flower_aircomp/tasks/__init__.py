"""The reference app's learning task: data sets, partitions, models and training."""
