id: ocsparse_impulse_canceller_cc
label: Impulse Canceller
category: '[OC Sparse]/Parts'
flags: [python]

parameters:
- id: layout
  label: Layout
  dtype: enum
  default: auto
  options: [auto, gnuradio, wifi, wifi-n, wifi-n40, lte-1.4, lte-3, lte-5, lte-10, lte-15, lte-20, dab, dvbt-2k, dvbt-8k, g3-plc, prime, custom]
  option_labels: [Automatic, GNU Radio stock link, 802.11a/g, '802.11n, 20 MHz', '802.11n, 40 MHz', 'LTE, 1.4 MHz', 'LTE, 3 MHz', 'LTE, 5 MHz', 'LTE, 10 MHz', 'LTE, 15 MHz', 'LTE, 20 MHz', 'DAB, mode I',
    'DVB-T, 2K', 'DVB-T, 8K', 'G3-PLC, CENELEC A', PRIME, Custom]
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

outputs:
- label: out
  domain: stream
  dtype: complex
- label: removed
  domain: stream
  dtype: complex
  optional: true
- id: stats
  domain: message
  optional: true

asserts:
- ${ 16 <= fft_len <= 32768 }
- ${ 0 <= cp_len <= fft_len }
- ${ 1 <= threads <= 256 }

templates:
  imports: from gnuradio import ocsparse
  make: |-
    ocsparse.impulse_canceller_cc(
        layout=${ 'ocsparse.OfdmLayout(%s, %s, %s, %s)' % (fft_len, cp_len, used_carriers, pilot_carriers) if layout == 'custom' else None if layout == 'auto' else repr(str(layout)) },
        bypass=${bypass},
        threads=${threads},
    )
  callbacks:
  - set_bypass(${bypass})
  - set_threads(${threads})

documentation: |-
  Removes impulsive noise from a stream, by way of the signal's empty guard band. Put it ahead of any receiver, and behind the Narrowband Canceller if you use both. It learns all that it needs.

  Input: samples of a signal that leaves part of the band empty.

  Output: the cleaned samples, 1,344 samples late, with their tags. The last 1,344 samples of a finite stream stay inside the block, so append that many.
  removed: what was taken out.
  stats: events, removed power, and the learnt rate, energy and pulse.

  Parameters:
  Layout: not needed. The block finds the guard band by itself.
  Bypass: pass the input on, with the same delay.
  Threads: these share the work; the output does not depend on them.

file_format: 1
