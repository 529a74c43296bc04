format: 1
problems: [{domain: domain.pddl, problem: problem.pddl, world: world.yaml}]
costs: [euclidean, mptp]
trials: 10
planner: {time_limit: 20, weights: {uncertainty: 2}}
