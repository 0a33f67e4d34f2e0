id: ocsparse_ofdm_impulse_canceller_vcvc
label: OFDM Impulse Canceller
category: '[OC Sparse]'
flags: [python]

parameters:
- id: layout
  label: Layout
  dtype: enum
  default: gnuradio
  options: [gnuradio, wifi, wifi-n, wifi-n40, lte-1.4, lte-3, lte-5, lte-10, lte-15, lte-20, dab, dvbt-2k, dvbt-8k, g3-plc, prime, custom]
  option_labels: [GNU Radio stock link, 802.11a/g, '802.11n, 20 MHz', '802.11n, 40 MHz', 'LTE, 1.4 MHz', 'LTE, 3 MHz', 'LTE, 5 MHz', 'LTE, 10 MHz', 'LTE, 15 MHz', 'LTE, 20 MHz', 'DAB, mode I', 'DVB-T, 2K',
    'DVB-T, 8K', 'G3-PLC, CENELEC A', PRIME, Custom]
  option_attributes:
    fft_len: [64, 64, 64, 128, 128, 256, 512, 1024, 1536, 2048, 2048, 2048, 8192, 256, 512, 0]
- id: fft_len
  label: FFT length (samples)
  dtype: int
  default: '64'
  hide: ${ 'none' if layout == 'custom' else 'all' }
- id: cp_len
  label: Prefix (samples)
  dtype: int
  default: '16'
  hide: ${ 'none' if layout == 'custom' else 'all' }
- id: used_carriers
  label: Used carriers
  dtype: raw
  default: list(range(-26, 0)) + list(range(1, 27))
  hide: ${ 'none' if layout == 'custom' else 'all' }
- id: pilot_carriers
  label: Pilot carriers
  dtype: raw
  default: '[]'
  hide: ${ 'none' if layout == 'custom' else 'all' }
- id: evidence
  label: Evidence
  dtype: enum
  default: all
  options: [all, nulls, decisions]
  option_labels: [All carriers, Null carriers, Decisions]
- id: constellation
  label: Constellation
  dtype: raw
  default: digital.constellation_qpsk()
  hide: ${ 'none' if evidence == 'decisions' else 'part' }
- id: shifted
  label: DC in the middle
  dtype: bool
  default: 'True'
  hide: part
- id: bypass
  label: Bypass
  dtype: bool
  default: 'False'
- id: threads
  label: Threads
  dtype: int
  default: '1'
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex
  vlen: ${ fft_len if layout == 'custom' else layout.fft_len }

outputs:
- label: out
  domain: stream
  dtype: complex
  vlen: ${ fft_len if layout == 'custom' else layout.fft_len }
- label: removed
  domain: stream
  dtype: complex
  vlen: ${ fft_len if layout == 'custom' else layout.fft_len }
  optional: true
- id: stats
  domain: message
  optional: true

asserts:
- ${ 16 <= fft_len <= 32768 }
- ${ 0 <= cp_len <= fft_len }
- ${ 1 <= threads <= 256 }

templates:
  imports: |-
    from gnuradio import digital
    from gnuradio import ocsparse
  make: |-
    ocsparse.ofdm_impulse_canceller_vcvc(
        layout=${ 'ocsparse.OfdmLayout(%s, %s, %s, %s)' % (fft_len, cp_len, used_carriers, pilot_carriers) if layout == 'custom' else repr(str(layout)) },
        evidence='${evidence}',
        constellation=${constellation},
        shifted=${shifted},
        bypass=${bypass},
        threads=${threads},
    )
  callbacks:
  - set_bypass(${bypass})
  - set_evidence('${evidence}')
  - set_threads(${threads})

documentation: |-
  Removes impulsive noise from synchronised OFDM symbols, behind a receiver's FFT.

  Input: spectra at any scale. The tags ofdm_sync_carr_offset and ofdm_sync_chan_taps are followed.

  Output: the cleaned spectra, with no delay and with all tags.
  removed: what was taken out.
  stats: events, removed power, and the learnt noise, rate, energy and pulse.

  Parameters:
  Layout: the carrier map. It must have null carriers.
  Evidence: the null carriers alone; all carriers, with the signal as their noise; or all carriers less soft decisions, which needs the tag ofdm_sync_chan_taps.
  Constellation: the data carriers' points, or a constellation object. Only Decisions reads it.
  DC in the middle: true behind the FFTs of the stock receiver and of gr-ieee802-11.
  Bypass: pass the input on.
  Threads: these share the work; the output does not depend on them.

file_format: 1
