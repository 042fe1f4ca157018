# GRB 950830 and GRB 911031 with the hand-set windows of Paynter, Webster & Thrane (2021):
# one lensed pulse against two free ones, in each channel, for each of the four pulse shapes.
name: GRB 950830 and GRB 911031, all pulse shapes
out: results/paper-full

# The paper chose these two from 2,679 bursts, and the false-alarm probability must pay for that.
trials: 2679

bursts:
  3770:
    source: tte
    window: [-0.1, 1.0]
    shapes: [fred, fredx, fred_sg, fredx_sg]
    priors:
      start: {kind: uniform, low: -0.1, high: 0.6}
      delay: {kind: uniform, low: 0, high: 0.5}
  973:
    source: discsc
    window: [-2, 50]
    # The paper fits no residual here. Add fred_sg and fredx_sg if you have the CPU time.
    shapes: [fred, fredx]
    priors:
      start: {kind: uniform, low: -5, high: 50}
      delay: {kind: uniform, low: 0, high: 30}
