"""Decoders that are not ours, each with a transmitter.

`send(rng, frames)` gives samples of power 1 and their payloads, and `decoded(samples, payloads)` counts those heard.
"""
