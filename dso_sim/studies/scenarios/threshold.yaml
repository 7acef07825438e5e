# Section III-C of the threshold-charging paper: an ideal charger under random lawful signals.
study: threshold
runs: 2000
seed: 1
demand: 0.3          # w: the share of the time that charging at full power would take
deadline: 10h
max_reduction: 7h
window: 24h
step: 10min
efficiency: 90%
loss: 30%            # of that, at full power
