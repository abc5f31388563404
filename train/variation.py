"""How other wearers would differ from the recorded ones: in how they move, and in how the sensor sits."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import torch
from scipy.spatial.transform import Rotation
from torch import Tensor

from ..core.layers import Housing
from .housings import is_moving, random_turns
from .recipe import Augment

# At a style of 1. The first two are deviations of a gain's logarithm: of all the motion, and further of each channel.
VIGOUR, CHANNEL_VIGOUR = 0.25, 0.18
SWAY, JITTER = 0.5, 0.25  # at most, as shares of the channel's own deviation in that window
FURTHER = 0.65  # the share that it adds to the recipe's stretch, and to a fixed sensor's tilt
SWAY_WAVES = 4  # a constant, and up to one and a half periods in a window
AXIS_SHARE = 0.4  # of a sensor's error in gain, by which its axes differ
# A loose sensor is tilted by at least so many degrees. These shares of the windows are turned half round, and any way.
LOOSE_DEGREES, HALF_TURNED, TURNED = 15, 0.2, 0.25
TILTED_DEGREES = 35
# "tilted" is for a loose sensor where some classes differ only in direction, which turning it round would merge.
Wear = Literal["tilted", "loose", "any"]


def restyled(windows: Tensor, style: float, random: np.random.Generator) -> Tensor:
    """Each window's motion about its mean is made stronger or weaker, and gets a slow sway and noise."""
    count, length, channels = windows.shape
    mean = windows.mean(1, keepdim=True)
    logs = random.normal(0, VIGOUR, (count, 1, 1)) + random.normal(0, CHANNEL_VIGOUR, (count, 1, channels))
    motion = (windows - mean) * torch.from_numpy(np.exp(style * logs)).float()
    waves = np.cos(np.linspace(0, np.pi, length)[:, None] * np.arange(SWAY_WAVES)) * np.sqrt(2 / SWAY_WAVES)
    sway, jitter = style * random.random((2, count, 1, 1), np.float32)
    added = waves.astype(np.float32) @ (SWAY * sway * random.standard_normal((count, SWAY_WAVES, channels), np.float32))
    added += JITTER * 12**0.5 * jitter * (random.random(windows.shape, np.float32) - 0.5)
    return mean + torch.addcmul(motion, torch.from_numpy(added), motion.square().mean(1, keepdim=True).sqrt())


def fixed_mixing(
    windows: Tensor, triples: Sequence[Sequence[int]], augment: Augment, random: np.random.Generator
) -> np.ndarray:
    """For each window, a matrix that tilts all sensors by one rotation and scales each channel."""
    count, _, channels = windows.shape
    degrees = augment.rotation_degrees * (1 + FURTHER * float(augment.style))
    rotations = Rotation.from_rotvec(random.normal(0, degrees, (count, 3)), degrees=True).as_matrix()
    matrices = np.tile(np.eye(channels), (count, 1, 1))
    for triple in triples:
        matrices[:, np.array(triple)[:, None], triple] = rotations
    return matrices * random.normal(1, augment.scale, (count, 1, channels))


def turning_mixing(
    windows: Tensor, housings: Sequence[Housing], wear: Wear, augment: Augment, random: np.random.Generator
) -> np.ndarray:
    """The same for housings that each turn by themselves.

    Most of a gain's error is common to a sensor's axes. The rest would blur the direction of gravity.
    """
    count, _, channels = windows.shape
    gains = random.normal(1, augment.scale, (count, 1, channels))
    for first, *others in (triple for housing in housings for triple in housing.sensors):
        gains[:, :, others] = gains[:, :, [first]] + AXIS_SHARE * (gains[:, :, others] - 1)
    if wear != "loose":
        degrees = max(augment.rotation_degrees, TILTED_DEGREES) if wear == "tilted" else None
        return random_turns(housings, channels, count, random, degrees) * gains
    any_way = random_turns(housings, channels, count, random)
    matrices = random_turns(housings, channels, count, random, max(augment.rotation_degrees, LOOSE_DEGREES))
    for housing in housings:
        # A still posture has nothing but its direction. A half turn keeps enough of that, and any other turn does not.
        turned = (random.random(count) < TURNED) & is_moving(windows.numpy(), housing)
        half_turns = 2 * np.eye(3)[random.integers(3, size=count)] - 1
        signs = np.where(random.random((count, 1)) < HALF_TURNED, half_turns, 1)
        for triple in housing.sensors:
            own = np.where(turned[:, None, None], any_way[:, triple], matrices[:, triple])
            matrices[:, triple] = own * signs[:, :, None]
    return matrices * gains
