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
  label: Rate (a sample)
  dtype: float
  default: '0.01'
- id: power
  label: Power (linear)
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
  label: Bandwidth (of the sample rate)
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
  Model: single samples; a Poisson number of impulses on each sample; runs of noisy samples; or such runs at a steady rate.
  Rate: impulses or runs a sample. For 50 Hz mains, 100 / samp_rate. For class A, the index A.
  Power: the variance of a sample that is hit.
  Background power: Gaussian noise on every sample.
  Bandwidth: 0 keeps impulses on samples. Otherwise they fall between samples and pass a low-pass filter this wide.

file_format: 1
