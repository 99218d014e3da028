"""Federated averaging in a plain PyTorch loop, with the mean taken over the air."""

import copy

import torch
from sklearn.datasets import load_digits

from flower_aircomp import AirComp

torch.manual_seed(0)
samples, labels = map(torch.tensor, load_digits(return_X_y=True))
samples, order = samples.float() / 16, torch.randperm(len(labels))
test, shares = order[:300], order[300:].chunk(10)
model = torch.nn.Sequential(torch.nn.Linear(64, 64), torch.nn.ReLU(), torch.nn.Linear(64, 10))
air = AirComp(channel="rayleigh", snr_db=30, seed=0)

for number in range(1, 21):
    state, updates = model.state_dict(), []
    for share in shares:
        local = copy.deepcopy(model)
        optimizer = torch.optim.SGD(local.parameters(), lr=0.5)
        for batch in share.split(16):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(local(samples[batch]), labels[batch]).backward()
            optimizer.step()
        updates.append({name: new - state[name] for name, new in local.state_dict().items()})
    weights = [len(share) for share in shares]
    got = air.aggregate(updates, weights)
    model.load_state_dict({name: state[name] + got.mean[name] for name in state})
    accuracy = (model(samples[test]).argmax(1) == labels[test]).float().mean()
    print(f"round {number}: {got.metrics['aircomp-heard']} heard, accuracy {accuracy:.3f}")
