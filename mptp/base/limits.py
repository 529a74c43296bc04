"""Sizes past which input is refused, chosen so that work below them fits in 2 GB."""

PDDL_BYTES = 10_000_000  # of a domain or a problem
WORLD_BYTES = 1_000_000  # of a world file, or any other YAML file
REQUEST_BYTES = 4_000_000  # from the page
PLAN_BYTES = 200_000_000  # of a result file
NESTING = 200  # levels of lists in PDDL or YAML, which are read by recursion
MAP_PIXELS = 170_000_000  # of the image of a map or a mask
MAP_CELLS = 50_000_000  # in the box round the known ones
MAP_OUTLINE = 2_000_000  # cells on the edges of obstacles
COORDINATE = 1e7  # metres from the origin
ROUTE_GRAPH_BYTES = 20_000_000  # of a GeoJSON file of lanes
LANE_FEATURES = 50_000  # nodes and edges together
SAMPLES = 100_000  # of a roadmap
ROADMAP_STEPS = 8_000_000  # along all edges of a roadmap
GROUND_ACTIONS = 250_000  # that are reachable
GROUNDING_WORK = 3_000_000  # combinations of objects that are tried
GROUND_FACTS = 20_000  # that can change; each is a bit of every state
TIMED_LITERALS = 1000
ROBOTS = 12
PARTICLES = 20_000  # of a simulated AMCL
BEAMS = 2000  # that it matches in one scan
BAG_MESSAGES = 10_000_000  # scans, poses and transforms
BLOCKED_CORNERS = 10_000  # of all polygons that a replan is told to avoid
NEW_LANDMARKS = 100  # that are placed to lower a plan's risk
SEARCH_BYTES = 1_000_000_000  # of one search's memory
STUDY_RUNS = 200_000
TRIALS = 1_000_000  # runs of one simulation
