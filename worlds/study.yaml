# Every combination of problem, cost, density and seed is one run.
format: 1
problems:
  - {name: two-ways, domain: domain.pddl, problem: problem.pddl, world: world.yaml}
costs: [petlon, mptp, mptp-risk]
densities: [1, 2]
seeds: [0, 1, 2, 3]
trials: 500                # Monte Carlo runs of each plan
planner: {time_limit: 20}  # for all runs, in place of the world file's
