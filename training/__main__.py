"""Train the gate on made-up scenes: python -m training. It takes one core."""

import argparse
import time
from collections import deque
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from gnuradio.ocsparse.impulses.gate.blanker import LEVEL, STRUCK
from gnuradio.ocsparse.impulses.gate.features import BLOCK, HOP
from gnuradio.ocsparse.impulses.gate.gate import FIRST_BLOCK, ROW
from gnuradio.ocsparse.impulses.gate.network import WEIGHTS_FILE, WIDTH
from torch.nn.functional import binary_cross_entropy_with_logits, smooth_l1_loss

from .draws import chance
from .examples import Example, blanker_error, example_of
from .model import Network
from .scenes import Stock

STREAMS, HOPS = 16, 16  # in a step. Each stream goes on in the next step, with its memory
TAKES = 1, 2, 4, 4, 8  # the lengths of scenes, in steps
REAL = 0.2  # the share of scenes with real samples
STOCK, RENEWAL = 500, 0.08  # signals and noises; the share of scenes after which one of each is replaced
KEPT, USES = 1000, 3  # scenes at hand, and how often each is learnt from
ODDS = 0.5, 4.0  # the least and the most that a scene is learnt from, beside one with the usual loss
HARM = 2.0  # times that a decibel counts where there is no interference
WEIGHTS = {"struck": 4.0, "level": 0.8}  # of the other losses, beside the blanker's in nepers
MARKED = slice(FIRST_BLOCK, FIRST_BLOCK + ROW // BLOCK)
REPORT_EVERY = 500  # steps


@dataclass
class Take:
    """A scene, as an Example for each step."""

    examples: list
    odds: float = 3.0  # of being learnt from. They are high until its loss is known


def _take(stock):
    real, steps = chance(stock.rng, REAL), stock.rng.choice(TAKES)
    example = example_of(stock.take(steps * HOPS * HOP, real), real)
    if chance(stock.rng, RENEWAL):
        stock.renew()
    return Take([Example(*(part[n * HOPS :][:HOPS] for part in example)) for n in range(steps)])


class Streams:
    """Scenes take as long to make as to learn from, so each is used again, and more often the worse it went."""

    def __init__(self, rng):
        self._rng, self._stock = rng, Stock(rng, STOCK)
        self._kept = deque((_take(self._stock) for _ in range(KEPT)), KEPT)
        self._takes, self._losses = [Take([])] * STREAMS, [[] for _ in range(STREAMS)]
        self._usual_loss = 1.0

    def _next_take(self):
        if chance(self._rng, 1 / USES):
            self._kept.append(_take(self._stock))
        odds = np.array([take.odds for take in self._kept])
        return self._kept[self._rng.choice(KEPT, p=odds / odds.sum())]

    def step(self):
        """(an Example for each stream, which streams start afresh). Some new scenes meet a stale memory."""
        ended = [len(take.examples) == len(done) for take, done in zip(self._takes, self._losses, strict=True)]
        for stream in np.flatnonzero(ended):
            self._takes[stream], self._losses[stream] = self._next_take(), []
        examples = [take.examples[len(done)] for take, done in zip(self._takes, self._losses, strict=True)]
        return examples, torch.tensor([has_ended and chance(self._rng, 0.85) for has_ended in ended])

    def note(self, losses):
        self._usual_loss += 0.01 * (losses.mean() - self._usual_loss)
        for take, done, loss in zip(self._takes, self._losses, losses, strict=True):
            done.append(loss)
            take.odds = np.clip(np.mean(done) / self._usual_loss, *ODDS)


def losses(outputs, examples):
    """(the loss, its parts by stream). The blanker's is the SNR that is lost, and has a gradient of its own making."""
    values, gradient = outputs.detach().numpy(), np.zeros(outputs.shape, np.float32)
    parts = {"harm": np.zeros(STREAMS), "lost": np.zeros(STREAMS)}
    for stream, example in enumerate(examples):
        error = blanker_error(values[stream], example.powers, np.ascontiguousarray(example.costs), gradient[stream])
        name = "lost" if example.is_struck.any() else "harm"
        gradient[stream] *= (HARM if name == "harm" else 1) / (1 + error) / STREAMS
        parts[name][stream] = np.log1p(error)
    is_struck, weight, log_level = (
        torch.from_numpy(np.stack([example[field][:, MARKED] for example in examples])) for field in range(3, 6)
    )
    struck, level = outputs[:, :, MARKED, STRUCK], outputs[:, :, MARKED, LEVEL]
    others = {
        "struck": binary_cross_entropy_with_logits(struck, is_struck, weight, reduction="none"),
        "level": smooth_l1_loss(level, log_level, beta=0.3, reduction="none") * (weight > 0),
    }
    others = {name: WEIGHTS[name] * part.mean((1, 2)) for name, part in others.items()}
    loss = (outputs * torch.from_numpy(gradient)).sum() + sum(others.values()).mean()
    return loss, parts | {name: part.detach().numpy() for name, part in others.items()}


def train(args):
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(args.seed)
    network, memory, log, start = Network(), torch.zeros(STREAMS, WIDTH), [], time.monotonic()
    if args.start_from:
        network.load(args.start_from)
    hidden = [layer.weight for name, layer in network.layers.items() if name != "outputs"]
    others = [each for each in network.parameters() if not any(each is weight for weight in hidden)]
    optimisers = (
        torch.optim.Muon(hidden, weight_decay=0.02, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=0, fused=True),
    )
    streams = Streams(np.random.default_rng(args.seed))
    for step in range(1, args.steps + 1):
        examples, is_new = streams.step()
        features = torch.from_numpy(np.stack([example.features for example in examples]))
        with torch.autocast("cpu", enabled=args.bfloat16):
            outputs, memory = network(features, memory.detach() * ~is_new[:, None])
        loss, parts = losses(outputs, examples)
        streams.note(HARM * parts["harm"] + parts["struck"] + parts["level"])
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 3.0, error_if_nonfinite=True)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = args.rate * min(step / 200, 1.003 - step / args.steps)
            optimiser.step()
        log.append([part.mean() for part in parts.values()])
        if step % REPORT_EVERY == 0 or step == args.steps:
            means = ", ".join(f"{name} {mean:.4f}" for name, mean in zip(parts, np.mean(log, axis=0), strict=True))
            print(f"step {step}, {time.monotonic() - start:.0f} s: {means}", flush=True)
            network.save(args.out)
            log = []


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=150_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rate", type=float, default=2.5e-3, help="the highest learning rate")
    parser.add_argument("--bfloat16", action="store_true", help="faster, on processors that have it")
    parser.add_argument("--start-from", type=Path, help="weights to go on from")
    parser.add_argument("--out", type=Path, default=WEIGHTS_FILE)
    train(parser.parse_args())


if __name__ == "__main__":
    main()
