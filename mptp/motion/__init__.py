"""Motion planning on a roadmap, for a robot that is unsure of its pose. This package knows no PDDL.

A *motion* is one drive from where the robot is to a *target*, which is a region or the front of a door. To read the
package, start at `navigator`, which the task planner calls, and follow the layers down.

Asking for motions
    navigator       turns a path into a drive, with its beliefs and its cost terms
    pathfinder      finds paths for one cost function
    shortcuts       pulls a finished route taut
    bounds          gives lower bounds on the costs of motions
    belief_bounds   raises them by what the belief must add, starting from `belief_floors`
    likely_lengths  guesses how long the paths between all places will be
    visibility      gives lower bounds on lengths that also hold off the roadmap, from `grown_obstacles`
    targets, costs  say where a motion starts and ends, and what it costs
Searches
    label_search    is A* in belief space; `route_graph`, `labels` and `thinning` are its parts
    walk_search     runs it on all cores, and reads the walk off
    visit_search    bounds all routes through a building, searching each of their `visits` to a floor once
    greedy          is the motion search of the MPTP paper
    sipp            finds the earliest arrival among other moving robots
    edge_cache      holds what the robot would see along each edge
The roadmap
    roadmap         builds it, from `samples` and with the help of `joining`
    sites           finds its nodes in each region and in front of each door
    lane_network    joins starts and regions to a site's lanes, and `lane_graph` puts nodes along them
    cut_off         names the lane or the one-way zone that leaves no way; `one_way_passages` looks for a way back
    footprint_roadmap  fits it to a footprint, with the samples of `narrows` and the split nodes of `arcs`
    gaps            names the gap or the turn that is too tight for the robot
    rides           joins its floors by lifts, and `lift_messages` names the lift that leaves no way
    roadmap_repair  adapts it to new obstacles and a new start
    graph           stores it as arrays, and has Dijkstra's algorithm
    neighbours      finds nearest neighbours and connected components
    points          has small functions on arrays of points

Doors are numbered, and at most one is open during a motion. An argument named `door` is that door's number, or CLEAR
if all are shut. A *trace* is that of the pose's 3 × 3 covariance. Lengths are in metres, and angles in radians.
"""
