id: ocsparse_ofdm_rx
label: OFDM Receiver (OC Sparse)
category: '[OC Sparse]'
flags: [python]

parameters:
- id: fft_len
  label: FFT length (samples)
  dtype: int
  default: '64'
- id: cp_len
  label: Prefix (samples)
  dtype: int
  default: '16'
- id: frame_length_tag_key
  label: Frame length tag key
  dtype: string
  default: frame_length
  hide: part
- id: packet_length_tag_key
  label: Packet length tag key
  dtype: string
  default: packet_length
  hide: part
- id: packet_num_tag_key
  label: Packet number tag key
  dtype: string
  default: packet_num
  hide: part
- id: occupied_carriers
  label: Occupied carriers
  dtype: raw
  default: None
  hide: part
- id: pilot_carriers
  label: Pilot carriers
  dtype: raw
  default: None
  hide: part
- id: pilot_symbols
  label: Pilot symbols
  dtype: raw
  default: None
  hide: part
- id: bps_header
  label: Header modulation
  dtype: enum
  default: '1'
  options: ['1', '2', '3']
  option_labels: [BPSK, QPSK, 8-PSK]
- id: bps_payload
  label: Payload modulation
  dtype: enum
  default: '1'
  options: ['1', '2', '3']
  option_labels: [BPSK, QPSK, 8-PSK]
- id: sync_word1
  label: Sync word 1
  dtype: raw
  default: None
  hide: part
- id: sync_word2
  label: Sync word 2
  dtype: raw
  default: None
  hide: part
- id: debug_log
  label: Log to files
  dtype: bool
  default: 'False'
  hide: part
- id: scramble_bits
  label: Scramble bits
  dtype: bool
  default: 'False'
  hide: part
- id: stream_narrowband
  label: Stream narrowband canceller
  dtype: bool
  default: 'True'
  hide: part
  category: Stages
- id: stream_impulses
  label: Stream impulse canceller
  dtype: bool
  default: 'True'
  hide: part
  category: Stages
- id: symbol_narrowband
  label: Symbol narrowband canceller
  dtype: bool
  default: 'True'
  hide: part
  category: Stages
- id: symbol_impulses
  label: Symbol impulse canceller
  dtype: bool
  default: 'True'
  hide: part
  category: Stages
- id: sparse_chanest
  label: Sparse channel estimation
  dtype: bool
  default: 'True'
  hide: part
  category: Stages
- id: track_phase
  label: Track phase
  dtype: bool
  default: 'True'
  hide: part
  category: Stages
- id: alpha
  label: Equaliser alpha
  dtype: float
  default: '0.9'
  hide: part
  category: Stages
- id: sync_threshold
  label: Sync threshold
  dtype: float
  default: '0.65'
  hide: part
  category: Stages
- id: bypass
  label: Bypass
  dtype: bool
  default: 'False'

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: out
  domain: stream
  dtype: byte
- id: stats
  domain: message
  optional: true

asserts:
- ${ 16 <= fft_len <= 32768 }
- ${ 0 <= cp_len <= fft_len }
- ${ 0 <= alpha <= 1 }
- ${ 0 <= sync_threshold <= 1 }

templates:
  imports: from gnuradio import ocsparse
  make: |-
    ocsparse.ofdm_rx(
        fft_len=${fft_len},
        cp_len=${cp_len},
        frame_length_tag_key=${frame_length_tag_key},
        packet_length_tag_key=${packet_length_tag_key},
        packet_num_tag_key=${packet_num_tag_key},
        occupied_carriers=${occupied_carriers},
        pilot_carriers=${pilot_carriers},
        pilot_symbols=${pilot_symbols},
        bps_header=${bps_header},
        bps_payload=${bps_payload},
        sync_word1=${sync_word1},
        sync_word2=${sync_word2},
        debug_log=${debug_log},
        scramble_bits=${scramble_bits},
        stream_narrowband=${stream_narrowband},
        stream_impulses=${stream_impulses},
        symbol_narrowband=${symbol_narrowband},
        symbol_impulses=${symbol_impulses},
        sparse_chanest=${sparse_chanest},
        track_phase=${track_phase},
        alpha=${alpha},
        sync_threshold=${sync_threshold},
        bypass=${bypass},
    )
  callbacks:
  - set_bypass(${bypass})

documentation: |-
  Decodes the stock OFDM Transmitter, with cancellers ahead of the synchroniser and behind the FFT, and with sparse channel estimation.

  Input: received samples. At FFT 64, 5,600 samples must follow a frame for its packet to come out.

  Output: the bytes of packets whose checksum holds, tagged with their length.

  Parameters:
  Those of the stock OFDM Receiver, where None takes its default.
  The four cancellers, and Sparse channel estimation: each can be left out, which also saves time.
  Track phase: follows the turn that a frequency error leaves.
  Sync threshold: lower finds weaker frames, and more false ones.
  Equaliser alpha: the share of the channel estimate kept at each symbol.
  Bypass: switches the cancellers off while running.

file_format: 1
