"""Sources, sinks and tags for flowgraph tests."""

import numpy as np
import pmt
from gnuradio import blocks, gr

from benchmarks.links import run


def tag(offset, key, value=1):
    value = value if isinstance(value, pmt.pmt_base) else pmt.to_pmt(value)
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.intern("test")))


def tags_of(sink):
    return sorted((found.offset, pmt.symbol_to_string(found.key)) for found in sink.tags())


def source(items, tags=()):
    return blocks.vector_source_c(
        np.ravel(items).astype(np.complex64), False, items.shape[1] if items.ndim > 1 else 1, list(tags)
    )


def _watch_calls(block, most_items):
    """A canceller is deaf to its flowgraph's limit, so tell it. Returns a list that gets the size of each call."""
    if not hasattr(block, "_worker"):
        return None
    block.set_max_noutput_items(most_items)
    sizes, take = [], block._worker.take
    block._worker.take = lambda items, tags: (sizes.append(len(items)), take(items, tags))
    return sizes


def through(block, items, tags=(), out_len=None, outputs=1, port=None, **options):
    """Run items through a block. Returns (the data of each output, their sinks, the messages of `port`)."""
    length = out_len or (items.shape[1] if items.ndim > 1 else 1)
    sinks, store, graph = [blocks.vector_sink_c(length) for _ in range(outputs)], blocks.message_debug(), gr.top_block()
    if port:
        graph.msg_connect(block, port, store, "store")
    sizes = _watch_calls(block, options["most_items"]) if "most_items" in options else None
    others = [((block, number), sink) for number, sink in enumerate(sinks) if number]
    run(source(items, tags), block, sinks[0], also=others, graph=graph, **options)
    assert sizes is None or 0 < max(sizes) <= options["most_items"], "the limit never reached the block"
    data = [np.reshape(sink.data(), (-1, length) if length > 1 else -1) for sink in sinks]
    return data, sinks, [pmt.to_python(store.get_message(number)) for number in range(store.num_messages())]
