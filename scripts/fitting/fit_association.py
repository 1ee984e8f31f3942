#!/usr/bin/env python3
"""Fit the weights of the default ranging method on random simulated rooms.

Needs this package, jax and optax. Rooms and batches are seeded; floating-point sums differ
between processors, so another computer gives weights that are equally good but not equal.

    pip install -e . jax optax
    git show cf30109:delay_ranging/ranging/association/weights.npz > start.npz
    scripts/fitting/fit_association.py --start start.npz --cache rooms  # 70 minutes on one core
    scripts/fitting/fit_tidiness.py --cache rooms
    scripts/fitting/fit_reading.py

The starting weights come from this script at that commit, and from simulated rooms too. Without
--start, give it at least twice the --steps.
"""

from __future__ import annotations

import argparse
import os
import sys
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
from batches import Batch, Sampler
from examples import example_rooms
from tqdm import tqdm, trange

from delay_ranging.ranging.association.candidates import SHIFT_STEP
from delay_ranging.ranging.association.layers import Layers
from delay_ranging.ranging.association.method import WEIGHTS_FILE
from delay_ranging.ranging.association.model import Evidence, combine, weigh
from delay_ranging.ranging.association.spans import OFFSETS, SPANS

Parameters = dict[str, jax.Array]

XLA_FLAGS = "--xla_cpu_prefer_vector_width=512 --xla_cpu_enable_fast_math=true"  # a third faster
SLICES = 6  # of a batch; each then stays in the processor's cache
LEARNING_RATE = 0.0015
OFFSET_WEIGHT, MATCH_WEIGHT = 0.3, 0.02
REPORTS = 40


def initial_parameters(sampler: Sampler, seed: int, start: Path | None) -> Parameters:
    """Weights of whatever shapes the model asks for: random, or from the file `start`.

    Inputs and layers that the file lacks begin without effect.
    """
    rng, parameters = np.random.default_rng(seed), {}
    stored = dict(np.load(start)) if start else {}

    def create(name: str, shape: tuple[int, ...]) -> np.ndarray:
        scale = 0.0 if len(shape) == 1 else (0.3 if "residual" in name else 1.0) / shape[0] ** 0.5
        if start and name != "untimed":  # which feeds only another new layer
            scale = 0.0
        weights = rng.normal(0, scale, shape).astype(np.float32)
        if name in stored:
            weights[: len(stored[name])] = stored[name]
        return parameters.setdefault(name, weights)

    _curves(Layers(np, create), sampler.draw(2, 2, False))
    return jax.tree.map(jnp.asarray, parameters)


def _curves(net: Layers, batch: Batch) -> tuple[Evidence, jax.Array]:
    """The evidence by group, and the log likelihood by pair."""
    evidence, pairs = weigh(net, batch.candidates), len(batch.distance_bin)
    groups, links = len(batch.offset) // pairs, len(batch.match) // pairs
    curves = evidence.log_likelihood.reshape(pairs, groups, -1)
    verdicts = evidence.verdict.reshape(pairs, groups, -1)
    return evidence, combine(net, curves, verdicts, np.full(groups, links // groups))


def loss(parameters: Parameters, batch: Batch, log_prior: jax.Array) -> tuple[jax.Array, jax.Array]:
    """All that is minimised, and its main part: the surprise at the true distance."""
    net = Layers(jnp, lambda name, _shape: parameters[name], jax.lax.stop_gradient)
    evidence, curves = _curves(net, batch)
    logits, groups = curves + log_prior, len(batch.offset) // len(curves)
    surprise = optax.softmax_cross_entropy_with_integer_labels(logits, batch.distance_bin).mean()

    # The true offset and matches guide the early steps, and give those outputs their meaning.
    span = jnp.repeat(batch.distance_bin, groups)[:, None, None] == jnp.arange(SPANS)
    target = span * jnp.maximum(1 - jnp.abs(OFFSETS - batch.offset[:, None, None]) / SHIFT_STEP, 0)
    offset = -(target * jnp.log(evidence.offset_given_distance + 1e-12)).sum() / len(target)
    right = jnp.where(batch.match > 0, evidence.match, 1 - evidence.match)
    match = -(jnp.log(right + 1e-5) * (batch.match >= 0)).sum() / len(right)
    return surprise + OFFSET_WEIGHT * offset + MATCH_WEIGHT * match, surprise


def fit(sampler: Sampler, parameters: Parameters, steps: int, output: Path) -> None:
    """Descend the loss, saving the weights along the way."""
    rate = optax.join_schedules(
        [
            optax.linear_schedule(0, LEARNING_RATE, 200),
            optax.linear_schedule(LEARNING_RATE, 0, steps - 200),
        ],
        [200],
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(2.0),
        optax.contrib.muon(rate, weight_decay=0.01, adam_learning_rate=lambda k: rate(k) / 3),
    )

    @jax.jit
    def gradient(parameters: Parameters, batch: Batch) -> tuple[Parameters, jax.Array]:
        of_slice = jax.grad(partial(loss, log_prior=sampler.log_prior), has_aux=True)
        slices = jax.tree.map(lambda rows: rows.reshape(SLICES, -1, *rows.shape[1:]), batch)
        return jax.tree.map(lambda x: x.mean(0), jax.lax.map(partial(of_slice, parameters), slices))

    @jax.jit
    def descend(parameters: Parameters, slope: Parameters, state: optax.OptState) -> tuple:
        change, state = optimiser.update(slope, state, parameters)
        return optax.apply_updates(parameters, change), state

    state, recent = optimiser.init(parameters), []
    for step in trange(1, steps + 1, desc="fitting", disable=None):
        pairs, observers, shared = sampler.set_up()
        slope, surprise = gradient(parameters, sampler.draw(pairs, observers, shared))
        parameters, state = descend(parameters, slope, state)
        if not np.isfinite(surprise):
            sys.exit(f"the fit diverged at step {step}")
        if observers == 4 and shared:
            recent.append(float(surprise))
        if step % max(steps // REPORTS, 1) == 0 or step == steps:
            tqdm.write(f"step {step}: surprise with four observers {np.mean(recent):.3f} nats")
            recent.clear()
            np.savez_compressed(output, **{k: np.float16(v) for k, v in parameters.items()})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rooms", type=int, default=2400)
    parser.add_argument("--steps", type=int, default=24_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--cache", type=Path, help="folder that keeps the rooms for the next run")
    parser.add_argument("--start", type=Path, help="weights to go on from; default random")
    parser.add_argument("--output", type=Path, default=WEIGHTS_FILE)
    args = parser.parse_args()
    os.environ.setdefault("XLA_FLAGS", XLA_FLAGS)
    sampler = Sampler(example_rooms(args.rooms, args.cache), args.seed)
    fit(sampler, initial_parameters(sampler, args.seed, args.start), args.steps, args.output)


if __name__ == "__main__":
    main()
