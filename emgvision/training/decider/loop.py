"""The decider's training loop."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch.nn import functional

from emgvision.model.card import DeciderWeights
from emgvision.training.decider.episodes import COLUMNS, Episode
from emgvision.training.muon import Muon
from emgvision.training.networks.decider import DeciderNetwork
from emgvision.training.schedule import rate_factor

_KEPT_EPISODES = 1500  # an episode takes longer to make than to learn from, so each is used a few times
_BATCHES, _STRETCHES = 2, 6  # in a step, and in a batch. Neighbouring columns are alike, so many short ones teach more.
_STRETCH_COLUMNS, _SETTLING_COLUMNS = 120, 15  # the network looks that far back, into the stretch before
_GATE_WEIGHT = 0.7  # against the answers. The gates' loss is a sum over the motions.
_WEIGHT_DECAY, _MAX_GRADIENT = 0.02, 2.0
_OUTPUT_LAYERS = 3


def train_decider(
    draw: Callable[[np.random.Generator], Episode],
    progress: Callable[[int], float],
    rate: float,
    start: DeciderWeights | None = None,
    seed: int = 0,
    steps_per_episode: int = 2,
) -> DeciderWeights:
    """Train a decider, and give its weights.

    Args:
        draw: Makes an episode.
        progress: Gives how far the training has come after a number of steps. It ends at 1.
        rate: The highest learning rate.
        start: The weights to start from. By default they are random.
        seed: The seed of all random choices.
        steps_per_episode: How often a new episode is drawn.
    """
    torch.manual_seed(seed)
    rng, network, step = np.random.default_rng(seed), DeciderNetwork(start), 0
    hidden, last = list(network.layers[:-_OUTPUT_LAYERS]), list(network.layers[-_OUTPUT_LAYERS:])
    optimisers = Muon(hidden, _WEIGHT_DECAY), torch.optim.AdamW(last, weight_decay=_WEIGHT_DECAY, betas=(0.9, 0.99))
    episodes: deque[Episode] = deque(maxlen=_KEPT_EPISODES)
    while (done := progress(step)) < 1:
        if step % steps_per_episode == 0:
            episodes.append(draw(rng))
        network.zero_grad()
        for _ in range(_BATCHES):
            episode_loss(network, _batch(list(episodes), rng)).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), _MAX_GRADIENT)
        for optimiser in optimisers:
            for group in optimiser.param_groups:
                group["lr"] = rate * rate_factor(done)
            optimiser.step()
        step += 1
    return network.stored()


def _batch(episodes: Sequence[Episode], rng: np.random.Generator) -> Episode:
    """Stretches of episodes with equally many combinations, end to end. Newer episodes are picked more often."""
    chances = np.arange(1, len(episodes) + 1) / (len(episodes) * (len(episodes) + 1) / 2)
    counts = np.array([episode.gates.shape[1] for episode in episodes])
    chances *= counts == rng.choice(counts, p=chances)
    stretches = []
    for index in rng.choice(len(episodes), _STRETCHES, p=chances / chances.sum()):
        first = max(0, int(rng.integers(-_SETTLING_COLUMNS, COLUMNS - _STRETCH_COLUMNS + 1)))
        own = Episode(*(part[first : first + _STRETCH_COLUMNS] for part in episodes[index]))
        stretches.append(own._replace(weights=own.weights * (np.arange(_STRETCH_COLUMNS) >= _SETTLING_COLUMNS)))
    return Episode(*(np.concatenate(parts) for parts in zip(*stretches, strict=True)))


def episode_loss(network: DeciderNetwork, episode: Episode) -> torch.Tensor:
    """The weighted negative log probability of the allowed answers, and of the true gates."""
    evidence, allowed, weights, gates, stakes = map(torch.from_numpy, episode)
    logits, gate_logits = network(evidence)
    likelihoods = logits.log_softmax(dim=1).masked_fill(~allowed, -1e4).logsumexp(dim=1)
    errors = functional.binary_cross_entropy_with_logits(gate_logits, gates, stakes, reduction="none").sum(dim=1)
    return ((_GATE_WEIGHT * errors - likelihoods) * weights).sum() / weights.sum()
