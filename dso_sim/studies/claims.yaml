# The papers' figures, and those of a separate small implementation of each scenario, with its tolerance.
# Each figure: [key, paper, reference, tolerance, why the paper differs]. Either figure may be a bound, like "< 20".
qbap:
  - scenario: 30 min a day
    set: {quota: 6100}
    runs: 20
    figures:
      - [uncontrolled.peak_mw, ~, 121.65, 0.5]
      - [peak_reduction_pct, 11.3, 11.7, 0.5]
      - [mcap.peak_reduction_pct, 4.1, 3.1, 0.5, &mcap "here the car also takes what the house leaves of its limit; without that, the figure is above the paper's"]
      - [bound.peak_reduction_pct, ~, 15.7, 0.5]
      - [adaptive.peak_reduction_pct, ~, ~, ~]
      - [full_pct, ~, "> 99.99", ~]
  - scenario: 3 h a day
    set: {quota: 3500, max_reduction: 3h}
    runs: 20
    figures:
      - [peak_reduction_pct, 30.2, 30.6, 0.5]
      - [mcap.peak_reduction_pct, 21.3, 20.2, 0.5, *mcap]
      - [bound.peak_reduction_pct, ~, 33.8, 0.5]
      - [adaptive.peak_reduction_pct, ~, ~, ~]
      - [full_pct, 100, 96.6, 0.5, "a late, empty car that is held back for 3 h is not full by 03:00"]
  - scenario: 30 min, quota 5800
    set: {quota: 5800, compare: none}
    runs: 20
    figures: [[peak_reduction_pct, ~, 8.7, ~]]
  - scenario: 3 h, quota 3400
    set: {quota: 3400, max_reduction: 3h, compare: none}
    runs: 20
    figures: [[peak_reduction_pct, ~, 25.1, ~]]
threshold:
  - scenario: w = 0.1
    set: {demand: 0.1}
    runs: 1000
    figures:
      - [relative_cost.omniscient, ~, 0.716, 0.004]
      - [relative_cost.threshold, ~, 0.722, 0.004]
      - [relative_cost.greedy, ~, 0.910, 0.004]
  - scenario: w = 0.3
    runs: 1000
    figures:
      - [relative_cost.omniscient, ~, 0.755, 0.004]
      - [relative_cost.threshold, ~, 0.778, 0.004]
      - [relative_cost.greedy, ~, 0.892, 0.004]
      - [out_of_order, 0, 0, 0]
  - scenario: w = 0.5
    set: {demand: 0.5}
    runs: 1000
    figures:
      - [relative_cost.omniscient, ~, 0.815, 0.004]
      - [relative_cost.threshold, ~, 0.859, 0.004]
      - [relative_cost.greedy, ~, 0.888, 0.004]
admission:
  - scenario: 30,000 users, 500 kW, 3 h
    runs: 400
    figures:
      - [cap, ~, 5966, 0]
      - [mean_wait_min, < 20, 21.7, 0.5, "it holds only against the 90th percentile"]
      - [model_wait_min, ~, 21.7, 0.2]
  - scenario: the same, from the 90th percentile
    set: {reference: 90th_percentile}
    runs: 400
    figures: [[mean_wait_min, < 20, 19.8, 0.5]]
  - scenario: 10,000 users, 100 kW, 3 h
    set: {users: 10000, reduction: 100 kW}
    runs: 400
    figures: [[mean_wait_min, < 20, 19.2, 0.5], [model_wait_min, ~, 19.2, 0.2]]
  - scenario: 3,000 users, 100 kW, 3 h
    set: {users: 3000, reduction: 100 kW}
    runs: 400
    figures: [[mean_wait_min, 70, 28.5, 0.5, "the cause is not known"], [model_wait_min, ~, 28.5, 0.2]]
  - scenario: 3,000 users, 500 kW, 1 h
    set: {users: 3000, duration: 60min}
    runs: 400
    figures: [[mean_wait_min, < 50, 48.2, 0.5], [model_wait_min, ~, 48.2, 0.2]]
  - scenario: 8,000 users, 1 MW, 3 h
    set: {users: 8000, reduction: 1 MW}
    runs: 400
    figures: [[mean_wait_min, < 50, 72.5, 0.5, "that takes about 13,000 users"], [model_wait_min, ~, 72.5, 0.2]]
  - scenario: &base 3,000 users, 500 kW, 3 h
    set: {users: 3000}
    runs: 400
    figures: [[mean_wait_min, ~, 91.1, 0.5], [model_wait_min, ~, 91.1, 0.2]]
  - scenario: the same, with 10% more starts
    set: {users: 3000, rate_error: 10%}
    against: *base
    runs: 400
    figures: [[mean_wait_min, 11.2, ~, ~, "about twice ours, at every rate in its Table II; the cause is not known"]]
  - scenario: the same, with cycles of 60 to 120 min
    set: {users: 3000, cycle_spread: 30min}
    against: *base
    runs: 400
    figures: [[mean_wait_min, 4.2, 0.2, ~, "the cause is not known"]]
  - scenario: cap 2,200 until noon, released at once
    set: {users: 10000, cap: 2200, duration: 2h}
    runs: 400
    figures: [[peak_after, ~, 2995, 30], [uncontrolled.at_end, 2850, 2850, 30]]
  - scenario: the same, 10 more a minute
    set: {users: 10000, cap: 2200, duration: 2h, ramp_per_minute: 10}
    runs: 400
    figures: [[peak_after, ~, 2654, 30]]
  - scenario: the same, 5 more a minute
    set: {users: 10000, cap: 2200, duration: 2h, ramp_per_minute: 5}
    runs: 400
    figures: [[peak_after, ~, 2507, 30]]
ddls:
  - scenario: one scheduler
    runs: 10
    figures:
      - [saving_pct, 41, 77, 4, &inputs "the paper gives neither its supply nor its prices"]
      - [mean_delay_steps, < 1, 1.5, 0.4, *inputs]
      - [bound_gap_pct, ~, < 15, ~]
      - [one_price.peak_ratio, "> 1", 2.5, ~]
  - scenario: delay cost 0.01
    set: {delay_cost: 0.01, compare: none}
    runs: 10
    figures: [[saving_pct, ~, 82, 4]]
  - scenario: delay cost 1
    set: {delay_cost: 1, compare: none}
    runs: 10
    figures: [[saving_pct, ~, 35, 4]]
  - scenario: 20 schedulers, 64 steps, half the rate
    set: {schedulers: 20, steps: 64, arrivals: 1.5, compare: none}
    runs: 10
    figures: [[saving_pct, 21, 47, 10, *inputs], [central.saving_pct, ~, 60, ~]]
  - scenario: exactly 3 arrivals a step
    set: {poisson: false}
    runs: 1
    figures:
      - [cost.uncontrolled, ~, 40529.58, 0.01]
      - [cost.bound, ~, 6795.55, 0.01]
      - [cost.scheduled, ~, < 7100, ~]
pdr:
  - scenario: a hot day
    set: {schemes: "[cu, br]"}
    runs: 20
    figures:
      - [baseline.profit, 486.6, 495, 45, &lost "the paper's weather and prices are lost, and its plan is not given in full"]
      - [cu.profit, 788.5, 777, 15, *lost]
      - [br.profit, 763.5, 772, 15, *lost]
      - [baseline.energy_kwh, 20935, 21028, ~, *lost]
      - [cu.energy_kwh, 20853, 20991, ~, *lost]
      - [br.energy_kwh, 20679, 20981, ~, *lost]
      - [baseline.reserve_kwh, 773, 696, ~, *lost]
      - [cu.reserve_kwh, 236, 429, ~, *lost]
      - [br.reserve_kwh, 281, 446, ~, *lost]
      - [cu.temperature_shift_c, 0.14, 0.06, ~, *lost]
      - [br.temperature_shift_c, 0.29, 0.07, ~, *lost]
      - [good_plan.baseline.profit, ~, 714, ~]
      - [good_plan.cu.gain_pct, 62, 4.6, ~, "most of the paper's gain makes up for a weak plan"]
