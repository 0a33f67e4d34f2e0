"""gr-dtv's DVB-T: 2k carriers, 16-QAM, rate 2/3, a guard interval of 1/32."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

import numpy as np
from gnuradio import blocks, digital, dtv, fft, gr

from .. import links

FFT_LEN, CP_LEN, CELLS, CARRIERS = 2048, 64, 1512, 1705
POINTS, RATE = (dtv.MOD_16QAM, dtv.NH), dtv.C2_3
REED_SOLOMON, INTERLEAVER = (2, 8, 0x11D, 255, 239, 8, 51, 8), (136, 12, 17)
SIGNALLING = (*POINTS, RATE, RATE, dtv.GI_1_32, dtv.T2k, 1, 0)


def send(rng, frames):
    packets = links.random_packets(rng, frames, 188)
    packets[:, 0] = 0x47
    sink = links.run(
        blocks.vector_source_b(packets.ravel().tolist()),
        dtv.dvbt_energy_dispersal(1),
        dtv.dvbt_reed_solomon_enc(*REED_SOLOMON),
        dtv.dvbt_convolutional_interleaver(*INTERLEAVER),
        dtv.dvbt_inner_coder(1, CELLS, *POINTS, RATE),
        dtv.dvbt_bit_inner_interleaver(CELLS, *POINTS, dtv.T2k),
        dtv.dvbt_symbol_inner_interleaver(CELLS, dtv.T2k, 1),
        dtv.dvbt_map(CELLS, *POINTS, dtv.T2k, 1),
        dtv.dvbt_reference_signals(8, CELLS, FFT_LEN, *SIGNALLING),
        digital.ofdm_cyclic_prefixer(FFT_LEN, FFT_LEN + CP_LEN, 0, ""),
        blocks.vector_sink_c(),
    )
    samples = np.array(sink.data())
    return samples / samples.std(), packets


def _receive(samples, packets):
    gr.logging().set_default_level(gr.log_levels.err)  # these blocks warn of every buffer's size
    sink = links.run(
        blocks.vector_source_c(samples.astype(np.complex64)),
        dtv.dvbt_ofdm_sym_acquisition(1, FFT_LEN, CARRIERS, CP_LEN, 30),
        fft.fft_vcc(FFT_LEN, True, [], True),
        dtv.dvbt_demod_reference_signals(8, FFT_LEN, CELLS, *SIGNALLING),
        dtv.dvbt_demap(CELLS, *POINTS, dtv.T2k, 1),
        dtv.dvbt_symbol_inner_interleaver(CELLS, dtv.T2k, 0),
        dtv.dvbt_bit_inner_deinterleaver(CELLS, *POINTS, dtv.T2k),
        blocks.vector_to_stream(1, CELLS),
        dtv.dvbt_viterbi_decoder(*POINTS, RATE, 768),
        dtv.dvbt_convolutional_deinterleaver(*INTERLEAVER),
        dtv.dvbt_reed_solomon_dec(*REED_SOLOMON),
        dtv.dvbt_energy_descramble(8),
        blocks.vector_sink_b(),
    )
    stream = bytes(sink.data())
    return sum(packet.tobytes() in stream for packet in packets)


def decoded(samples, packets):
    """In a process of its own, since this receiver can crash on what it cannot decode."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        try:
            return pool.submit(_receive, samples, packets).result()
        except BrokenProcessPool:
            return 0
