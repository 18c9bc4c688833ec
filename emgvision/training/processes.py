"""The processes of one run: a single one, or those that `torchrun` started."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import torch
from torch import distributed, nn

from emgvision.training.device import choose_device


@dataclass(frozen=True)
class ProcessGroup:
    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def is_leader(self) -> bool:
        """Only the leader validates and writes."""
        return self.rank == 0

    def share(self, module: nn.Module) -> nn.Module:
        """Wrap `module` so that all the processes train it together."""
        if self.size == 1:
            return module
        devices = [self.device] if self.device.type == "cuda" else None
        return nn.parallel.DistributedDataParallel(module, device_ids=devices)

    def agree(self, value: float) -> float:
        """The leader's `value`. Clocks differ, and all must stop at the same step."""
        if self.size == 1:
            return value
        tensor = torch.tensor([value], dtype=torch.float64, device=self.device)
        distributed.broadcast(tensor, 0)
        return tensor.item()

    def wait(self) -> None:
        if self.size > 1:
            distributed.barrier()


@contextmanager
def join_processes(wanted: str = "auto") -> Iterator[ProcessGroup]:
    """Join the other processes of a `torchrun`, if there are any, on the `wanted` kind of device."""
    size = int(os.environ.get("WORLD_SIZE", "1"))
    device = choose_device(wanted, int(os.environ.get("LOCAL_RANK", "0")), is_alone=size == 1)
    if device.type == "cuda":
        torch.cuda.set_device(device)
    if size == 1:
        yield ProcessGroup(device)
        return
    distributed.init_process_group("nccl" if device.type == "cuda" and distributed.is_nccl_available() else "gloo")
    try:
        yield ProcessGroup(device, distributed.get_rank(), size)
    finally:
        distributed.destroy_process_group()
