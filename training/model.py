"""The gate's network in PyTorch, layer for layer as in `impulses/gate/network.py`."""

import numpy as np
import torch
from gnuradio.ocsparse.impulses.gate.blanker import BLANKER, STRUCK
from gnuradio.ocsparse.impulses.gate.network import LAYERS, POOL, WIDTH
from torch import nn
from torch.nn.functional import conv2d, relu

GAIN = 4.0  # of the last layer, whose outputs must swing further than the others'


class Network(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.ModuleDict({name: nn.Linear(*sizes) for name, sizes in LAYERS.items()})
        with torch.no_grad():
            self.layers["remember"].bias[:WIDTH] = torch.linspace(-4.5, 1, WIDTH)  # memories from 90 hops to one
            last = self.layers["outputs"]
            last.weight *= 0.2
            last.bias[:] = 0
            last.bias[STRUCK], last.bias[BLANKER : BLANKER + 4] = -0.5, torch.tensor([-1.5, 0.5, 0.5, 0.1])

    def _convolved(self, name, scale):
        layer = self.layers[name]
        kernel = layer.weight.view(layer.out_features, 1, -1, WIDTH).permute(0, 3, 1, 2)
        result = conv2d(scale[:, None].permute(0, 3, 1, 2), kernel, layer.bias, padding=(0, kernel.shape[3] // 2))
        return relu(result.permute(0, 2, 3, 1)[:, 0])

    def _down(self, name, scale):
        return relu(self.layers[name](scale.reshape(len(scale), -1, POOL * WIDTH)))

    def _up(self, name, scale):
        return self.layers[name](scale).view(len(scale), -1, WIDTH)

    def _remember(self, coarse, memory):
        """The memory after each hop, and after the last."""
        layer, pooled = self.layers["remember"], torch.cat([coarse.mean(1), coarse.amax(1)], 1).float()
        given = nn.functional.linear(pooled, layer.weight[:, : 2 * WIDTH], layer.bias).view(len(memory), -1, 2 * WIDTH)
        own, memories = layer.weight[:, 2 * WIDTH :].T, []
        for inputs in given.unbind(1):
            share, value = torch.addmm(inputs, memory, own).chunk(2, 1)
            memory = torch.lerp(memory, torch.tanh(value), torch.sigmoid(share))
            memories.append(memory)
        return torch.stack(memories, 1).flatten(0, 1), memory

    def forward(self, features, memory):
        """(streams, hops, blocks, features) to the same with outputs, and the streams' memory."""
        fine = relu(self.layers["fine"](features.flatten(0, 1)))
        middle = self._down("to_middle", fine)
        middle = middle + self._convolved("middle", middle)
        coarse = self._down("to_coarse", middle)
        with torch.autocast("cpu", enabled=False):
            memories, memory = self._remember(coarse, memory)
        coarse = coarse + self.layers["recall"](memories)[:, None]
        coarse = coarse + self._convolved("coarse", coarse)
        middle = middle + self._up("from_coarse", coarse)
        middle = middle + self._convolved("middle_again", middle)
        fine = fine + self._up("from_middle", middle)
        outputs = self.layers["outputs"](self._convolved("fine_again", fine)).float()
        return GAIN * outputs.view(*features.shape[:3], -1), memory

    def save(self, path):
        matrices = {}
        for name, layer in self.layers.items():
            matrix = torch.vstack([layer.weight.T, layer.bias]).detach().numpy()
            matrices[name] = (matrix * (GAIN if name == "outputs" else 1)).astype(np.float16)
        np.savez(path, **matrices)

    def load(self, path):
        with np.load(path) as stored, torch.no_grad():
            for name, layer in self.layers.items():
                matrix = torch.from_numpy(stored[name]).float() / (GAIN if name == "outputs" else 1)
                layer.weight[:], layer.bias[:] = matrix[:-1].T, matrix[-1]
