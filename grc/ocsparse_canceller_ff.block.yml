id: ocsparse_canceller_ff
label: Canceller (real samples)
category: '[OC Sparse]'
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
- id: impulses
  label: Remove impulses
  dtype: bool
  default: 'True'
- id: narrowband
  label: Remove narrowband
  dtype: bool
  default: 'True'
- id: decisions
  label: Decide carriers
  dtype: bool
  default: 'True'
  hide: ${ 'none' if impulses else 'all' }
- id: bypass
  label: Bypass
  dtype: bool
  default: 'False'
- id: threads
  label: Threads
  dtype: int
  default: '1'
  hide: part
- id: samp_rate
  label: Live sample rate (0 for a file)
  dtype: real
  default: '0'

inputs:
- label: in
  domain: stream
  dtype: float

outputs:
- label: out
  domain: stream
  dtype: float
- label: removed
  domain: stream
  dtype: float
  optional: true
- id: stats
  domain: message
  optional: true

asserts:
- ${ 16 <= fft_len <= 32768 }
- ${ 0 <= cp_len <= fft_len }
- ${ 1 <= threads <= 256 }
- ${ samp_rate >= 0 }

templates:
  imports: from gnuradio import ocsparse
  make: |-
    ocsparse.canceller_ff(
        layout=${ 'ocsparse.OfdmLayout(%s, %s, %s, %s)' % (fft_len, cp_len, used_carriers, pilot_carriers) if layout == 'custom' else None if layout == 'auto' else repr(str(layout)) },
        impulses=${impulses},
        narrowband=${narrowband},
        bypass=${bypass},
        threads=${threads},
        samp_rate=${samp_rate},
        decisions=${decisions},
    )
  callbacks:
  - set_bypass(${bypass})
  - set_threads(${threads})
  - set_samp_rate(${samp_rate})

documentation: |-
  Removes impulsive noise, tones, combs, sweeps and narrow FM from real samples, as from a sound card or a power line. Put it ahead of the modem. It learns all that it needs, and leaves a clean signal as it is.

  Input: samples of an OFDM signal, from ahead of any channel filter or AGC. The more of the band is empty, the better.

  Output: the cleaned samples, in place and with their tags. A finite stream comes out whole.
  removed: what was taken out.
  stats: what it finds and gains. Wire it to a Canceller Meter to watch that.

  Parameters:
  Layout: leave it at Automatic. Naming the signal's standard lets interfering carriers go sooner.
  Remove impulses: clicks, crashes and other bursts.
  Remove narrowband: carriers, combs of carriers, sweeps and narrow stations.
  Decide carriers: lock on to a continuous OFDM signal, such as DAB or DVB-T, and bring back what bursts have hidden. While locked, the block holds one more symbol.
  Bypass: pass the input on.
  Threads: these share the work on impulses; the output does not depend on them.
  Live sample rate: behind a radio or a sound card, fill in its sample rate. The block then does less where there is no time, and drops nothing. At a sound card's rate it also works on the voice channel alone, and holds at most 150 ms; of narrowband interference only steady lines then go. For a file leave it at 0: every sample gets full effort, and each run gives the same output.

file_format: 1
