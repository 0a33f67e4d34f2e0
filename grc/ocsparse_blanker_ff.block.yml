id: ocsparse_blanker_ff
label: Noise Blanker (real samples)
category: '[OC Sparse]'
flags: [python]

parameters:
- id: threshold
  label: Threshold (magnitude)
  dtype: real
  default: '3'
- id: mode
  label: Mode
  dtype: enum
  default: blank
  options: [blank, clip]
  option_labels: [Blank, Clip]

inputs:
- label: in
  domain: stream
  dtype: float

outputs:
- label: out
  domain: stream
  dtype: float

asserts:
- ${ threshold >= 0 }

templates:
  imports: from gnuradio import ocsparse
  make: |-
    ocsparse.blanker_ff(
        threshold=${threshold},
        mode='${mode}',
    )
  callbacks:
  - set_threshold(${threshold})

documentation: |-
  The classical cure for impulsive noise, to compare the Canceller with.

  Input: samples.

  Output: the same, with no delay, and with those over the threshold blanked or clipped.

  Parameters:
  Threshold: in the input's units. About three times the signal's RMS value is usual for blanking, and twice for clipping.
  Mode: Blank sets such a sample to zero. Clip cuts it down to the threshold.

file_format: 1
