format: 1
problems: [{domain: domain.pddl, problem: problem.pddl, world: world.yaml}]
costs: [euclidean]
trials: 10
