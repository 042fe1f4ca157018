# GRB 950830 in the window of Paynter, Webster & Thrane (2021), with the analyses that the paper
# left to future work: joint fits of all channels, the photon list, and a sweep of the priors.
name: GRB 950830, follow-up analyses
out: results/grb950830

# The paper chose this burst from 2,679, and the false-alarm probability must pay for that.
trials: 2679

bursts:
  3770:
    source: tte
    window: [-0.1, 1.0]
    shapes: [fred, fredx, fred_sg, fredx_sg]
    priors:
      start: {kind: uniform, low: -0.1, high: 0.6}
      delay: {kind: uniform, low: 0, high: 0.5}

followup:
  triggers: [3770]
  joint:
    enabled: true
    fair_null: [peak]
  photons:
    enabled: true
    bin_widths: [0.001, 0.005, 0.02]
  sweep:
    enabled: true
    delays:
      - {kind: uniform, low: 0.2, high: 0.5}
      - {kind: uniform, low: 0, high: 0.5}
      - {kind: uniform, low: 0, high: 1}
      - {kind: log_uniform, low: 0.01, high: 240}
