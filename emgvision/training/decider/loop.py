"""The decider's training loop."""

from collections import deque
from collections.abc import Callable

import numpy as np
import torch

from emgvision.model.decider.profile import DeciderWeights
from emgvision.training.decider.episodes import Episode
from emgvision.training.networks.decider import DeciderNetwork
from emgvision.training.schedule import rate_factor

_KEPT_EPISODES = 800  # an episode takes longer to make than to learn from, so each is used a few times
_BATCH = 3
_SETTLING_COLUMNS = 5  # at an episode's start
_WEIGHT_DECAY, _MAX_GRADIENT = 0.02, 2.0


def train_decider(
    draw: Callable[[np.random.Generator], Episode],
    progress: Callable[[int], float],
    rate: float,
    start: DeciderWeights | None = None,
    seed: int = 0,
) -> DeciderWeights:
    """Train a decider, and give its weights.

    Args:
        draw: Makes an episode.
        progress: Gives how far the training has come after a number of steps. It ends at 1.
        rate: The highest learning rate.
        start: The weights to start from. By default they are random.
        seed: The seed of all random choices.
    """
    torch.manual_seed(seed)
    rng, network, step = np.random.default_rng(seed), DeciderNetwork(start), 0
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, betas=(0.9, 0.99), fused=True)
    episodes: deque[Episode] = deque(maxlen=_KEPT_EPISODES)
    while (done := progress(step)) < 1:
        episodes.append(draw(rng))
        optimiser.param_groups[0]["lr"] = rate * rate_factor(done)
        optimiser.zero_grad()
        for index in (-1, *rng.integers(len(episodes), size=_BATCH - 1).tolist()):
            episode_loss(network, episodes[index]).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), _MAX_GRADIENT)
        optimiser.step()
        step += 1
    return network.stored()


def episode_loss(network: DeciderNetwork, episode: Episode) -> torch.Tensor:
    """The weighted negative log probability that `network` gives to the `episode`'s allowed answers."""
    evidence, allowed, weights = map(torch.from_numpy, episode)
    likelihoods = network(evidence).log_softmax(dim=1).masked_fill(~allowed, -1e4).logsumexp(dim=1)
    return -(likelihoods * weights)[_SETTLING_COLUMNS:].sum() / weights.sum()
