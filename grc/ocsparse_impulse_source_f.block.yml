id: ocsparse_impulse_source_f
label: Impulse Source (real samples)
category: '[OC Sparse]'
flags: [python]

parameters:
- id: model
  label: Model
  dtype: enum
  default: bernoulli
  options: [bernoulli, middleton, bursts, periodic]
  option_labels: [Bernoulli-Gaussian, Middleton class A, Bursts, Periodic (mains)]
- id: rate
  label: Impulses per sample (index A)
  dtype: float
  default: '0.01'
- id: power
  label: Impulse power (linear)
  dtype: float
  default: '100'
- id: burst_len
  label: Burst length (samples)
  dtype: int
  default: '8'
  hide: ${ 'none' if model in ('bursts', 'periodic') else 'all' }
- id: background
  label: Background power (linear)
  dtype: float
  default: '0'
  hide: part
- id: bandwidth
  label: Bandwidth / sample rate
  dtype: float
  default: '0'
  hide: part
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

outputs:
- label: out
  domain: stream
  dtype: float

asserts:
- ${ 0 <= rate <= 1 }
- ${ power >= 0 }
- ${ background >= 0 }
- ${ 0 < burst_len <= 8192 }
- ${ bandwidth == 0 or 0.02 <= bandwidth <= 2 }
- ${ seed >= 0 }

templates:
  imports: from gnuradio import ocsparse
  make: |-
    ocsparse.impulse_source_f(
        model='${model}',
        rate=${rate},
        power=${power},
        burst_len=${burst_len},
        background=${background},
        bandwidth=${bandwidth},
        seed=${seed},
    )
  callbacks:
  - set_rate(${rate})
  - set_power(${power})

documentation: |-
  A seeded source of real-valued impulsive noise, as on a power line.

  Output: noise, without end.

  Parameters:
  Model: Bernoulli-Gaussian hits single samples. Middleton class A adds up a Poisson number of impulses on each sample. Bursts are runs of noisy samples at random times, and Periodic ones come at a steady rate.
  Impulses per sample: how often an impulse or a burst begins. For 50 Hz mains, 100 / samp_rate. For class A, the index A.
  Impulse power: the variance of a sample that is hit.
  Background power: Gaussian noise on every sample. For class A, Gamma * A * the impulse power.
  Bandwidth: 0 keeps impulses on samples. Otherwise they fall between samples and pass a low-pass filter this wide.

file_format: 1
