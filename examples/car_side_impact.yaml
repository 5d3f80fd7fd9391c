# The lightest car body that passes a side impact: 11 variables, and an evaluator each for the weight and the
# 10 safety limits. The delays stand in for a crash solver.
name: car-side-impact
problem:
  name: car_side_impact
  delay: {distribution: uniform, low: 200ms, high: 600ms}
budget: {calls: 400}
workers: 4
seed: 1
