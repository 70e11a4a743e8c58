"""The radio alone, driving a plain PyTorch loop.

python -m examples.own_loop
"""

import torch

import fedwireless

K = 50
torch.manual_seed(0)
x = torch.randn(K, 20, 5)  # 20 samples for each UE.
y = (x @ torch.tensor([1.0, -2.0, 0.5, 0.0, 1.0]) > 0).float()
model = torch.nn.Linear(5, 1)
optimiser = torch.optim.SGD(model.parameters(), lr=0.5)

radio = fedwireless.make_radio(policy="pf", K=K, N=5, theta=5)
for _ in range(100):
    heard = torch.from_numpy(radio.step().decoded)
    if heard.any():
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(model(x[heard])[..., 0], y[heard]).backward()
        optimiser.step()

print(f"accuracy {((model(x)[..., 0] > 0) == y).float().mean():.3f} on the training samples")
