"""Neural models in plain PyTorch. It is imported only when a run has one, so other runs do not need torch.

Start with ``trainer.py``, which has the loop that trains one client, and ``task.py``, which binds a module to the UEs'
data. A client is a UE in its role of training a local model.
"""
