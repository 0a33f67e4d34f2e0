"""The stock GNU Radio OFDM link, and a way to run flowgraphs with a time limit."""

import threading

import numpy as np
from gnuradio import blocks, digital, gr

from .signals import gaussian

gr.logging().set_default_level(gr.log_levels.warn)  # the stock blocks log every bad header
TAIL = 8192  # silence after the last frame, which covers any receiver's delay


def finish(graph, seconds=120):
    """Wait for a started flowgraph to end by itself."""
    waiter = threading.Thread(target=graph.wait, daemon=True)
    waiter.start()
    waiter.join(seconds)
    if waiter.is_alive():
        graph.stop()
        raise TimeoutError(f"The flowgraph was still running after {seconds} s.")


def run(*chain, also=(), graph=None, most_items=10_000_000, seconds=120):
    """Run a chain of blocks, and any further chains, to the end. Returns the last block of the first."""
    graph = graph or gr.top_block()
    for path in (chain, *also):
        graph.connect(*path)
    graph.start(most_items)
    finish(graph, seconds)
    return chain[-1]


def through(block, samples):
    """What a block makes of complex samples."""
    return np.array(run(blocks.vector_source_c(samples), block, blocks.vector_sink_c()).data(), np.complex64)


def transmit(packets, gap=400, **options):
    """The stock transmitter's frames for these rows of bytes, with idle gaps, at power 1."""
    tagger = blocks.stream_to_tagged_stream(1, 1, packets.shape[1], "packet_length")
    source, sender = blocks.vector_source_b(packets.ravel().tolist()), digital.ofdm_tx(**{"bps_payload": 2, **options})
    frames = np.array(run(source, tagger, sender, blocks.vector_sink_c()).data()).reshape(len(packets), -1)
    frames /= np.sqrt(np.mean(np.abs(frames) ** 2))
    return np.pad(np.pad(frames, [(0, 0), (gap // 2, gap // 2)]).ravel(), (0, TAIL))


def random_packets(rng, count, length=96):
    return rng.integers(256, size=(count, length), dtype=np.uint8)


def over_the_air(rng, samples, snr_db=25, offset=0.0, taps=(1,), fft_len=64):
    """Multipath, a frequency offset in carriers, and white noise."""
    faded = np.convolve(samples, np.divide(taps, np.linalg.norm(taps)))[: len(samples)]
    turned = faded * np.exp(2j * np.pi * offset / fft_len * np.arange(len(samples)))
    return turned + 10 ** (-snr_db / 20) * gaussian(rng, len(samples))


def arrived(packets, *chain):
    """Which of the packets come out of a chain of blocks."""
    received = bytes(run(*chain, blocks.vector_sink_b()).data())
    return np.array([packet.tobytes() in received for packet in packets])


def delivered(packets, *chain):
    return int(arrived(packets, *chain).sum())


def loss(packets, samples, *receiver):
    """The share of the packets that a receiver loses from these samples."""
    return 1 - delivered(packets, blocks.vector_source_c(samples.astype(np.complex64)), *receiver) / len(packets)


def stock_receiver():
    return digital.ofdm_rx(bps_payload=2)


THREE_PATHS = (1, 0, 0, 0.4j, 0, 0, 0, -0.25)
