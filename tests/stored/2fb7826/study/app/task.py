"""Softmax regression on synthetic clusters. Put your own data and model here."""

import numpy as np

FEATURES, CLASSES = 50, 10
CENTRES = np.random.default_rng(0).normal(scale=0.5, size=(CLASSES, FEATURES))


def load_data(stream, count):
    rng = np.random.default_rng(stream)
    labels = rng.integers(CLASSES, size=count)
    return CENTRES[labels] + rng.normal(size=(count, FEATURES)), labels


def first_model():
    return [np.zeros((FEATURES, CLASSES)), np.zeros(CLASSES)]


def predict(model, samples):
    weights, bias = model
    logits = samples @ weights + bias
    odds = np.exp(logits - logits.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def step(model, samples, labels, learning_rate):
    weights, bias = model
    slope = (predict(model, samples) - np.eye(CLASSES)[labels]) / len(labels)
    return [weights - learning_rate * samples.T @ slope, bias - learning_rate * slope.sum(axis=0)]
