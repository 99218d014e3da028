"""What people run today: the default experiment at 12 SNRs, in one process and one loop."""

import copy

import torch
from sklearn.datasets import load_digits
from torch import nn

SNRS_DB = range(0, 23, 2)


def train(samples: torch.Tensor, labels: torch.Tensor, snr_db: float) -> float:
    """Ten clients and 20 rounds of two epochs, with an analog sum. Returns the last accuracy."""
    torch.manual_seed(0)
    order = torch.randperm(len(labels))
    test, shares = order[:359], order[359:].tensor_split(10)
    model = nn.Sequential(nn.Linear(64, 64), nn.ReLU(), nn.Linear(64, 10))
    for _ in range(20):
        state, updates = model.state_dict(), []
        for share in shares:
            local = copy.deepcopy(model)
            optimizer = torch.optim.SGD(local.parameters(), lr=0.1)
            for _ in range(2):
                for batch in torch.split(share[torch.randperm(len(share))], 16):
                    optimizer.zero_grad()
                    loss = nn.functional.cross_entropy(local(samples[batch]), labels[batch])
                    torch.autograd.backward(loss)
                    optimizer.step()
            updates.append({name: new - state[name] for name, new in local.state_dict().items()})
        for name, old in state.items():
            stacked = torch.stack([update[name] for update in updates])
            noise = torch.randn_like(old) * stacked.abs().max() * 10 ** (-snr_db / 20)
            old += (stacked.sum(0) + noise) / len(shares)
        accuracy = (model(samples[test]).argmax(1) == labels[test]).float().mean()
    return float(accuracy)


if __name__ == "__main__":
    pixels, digits = map(torch.tensor, load_digits(return_X_y=True))
    pixels = ((pixels - pixels.mean()) / pixels.std()).float()
    for snr in SNRS_DB:
        print(snr, train(pixels, digits, snr))
