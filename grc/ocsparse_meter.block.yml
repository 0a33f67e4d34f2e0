id: ocsparse_meter
label: Canceller Meter
category: '[OC Sparse]'
flags: [python]

parameters:
- id: samp_rate
  label: Sample rate
  dtype: real
  default: samp_rate
- id: seconds
  label: Count over (s)
  dtype: real
  default: '2'
  hide: part

inputs:
- id: stats
  domain: message

outputs:
- id: gain
  domain: message
  optional: true
- id: mer
  domain: message
  optional: true
- id: impulses
  domain: message
  optional: true
- id: before
  domain: message
  optional: true
- id: after
  domain: message
  optional: true

asserts:
- ${ samp_rate > 0 }
- ${ seconds > 0 }

templates:
  imports: from gnuradio import ocsparse
  make: |-
    ocsparse.meter(
        samp_rate=${samp_rate},
        seconds=${seconds},
    )
  callbacks:
  - set_samp_rate(${samp_rate})

documentation: |-
  Shows what a Canceller is doing, on the stock QT GUI blocks.

  Input: the Canceller's stats port.

  Output:
  gain: the rise in SNR, in dB.
  mer: the modulation error ratio after cleaning, in dB.
  impulses: how many are removed in a second.
  These are whole numbers. Wire each to a QT GUI Level Gauge of type Integer, or to a Message Pair to Var. A figure that is not known is 0.
  before, after: the signal's carriers. Wire each to a QT GUI Constellation Sink of type Complex Message.
  The MER and the carriers need a continuous OFDM signal, such as DAB or DVB-T.

  Parameters:
  Sample rate: that of the Canceller's input.
  Count over: the time over which impulses are counted.

file_format: 1
