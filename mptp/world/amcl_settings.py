"""The world file's section `amcl`: the parameters of Nav2's localiser, under their own names and with its defaults.

A user may paste all of AMCL's parameters here. The first group is simulated. The second would change the filter but is
not simulated, so another value than the default draws a warning. The third does not touch the filter.
"""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct, field, structs

from mptp.base import limits

_Amount = Annotated[float, Meta(ge=0, le=1000)]
_Share = Annotated[float, Meta(ge=0, le=1)]
_Particles = Annotated[int, Meta(ge=1, le=limits.PARTICLES)]

_DIFFERENTIAL = "nav2_amcl::DifferentialMotionModel"
_INFLATION = 10  # a tuned AMCL's alphas over the robot's


class _InitialPose(Struct, frozen=True):
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    yaw: float = 0.0


class Amcl(Struct, frozen=True, omit_defaults=True):
    """AMCL's parameters. The defaults are those that Nav2 ships."""

    alpha1: _Amount = 0.2  # the variance of a turn, for each squared radian of turning
    alpha2: _Amount = 0.2  # that of a turn, for each squared metre of driving
    alpha3: _Amount = 0.2  # that of a run, for each squared metre of driving
    alpha4: _Amount = 0.2  # that of a run, for each squared radian of turning
    update_min_d: _Amount = 0.25  # the filter updates after so many metres along either axis,
    update_min_a: _Amount = 0.2  # or after so many radians
    laser_model_type: Literal["likelihood_field", "likelihood_field_prob", "beam"] = "likelihood_field"
    max_beams: Annotated[int, Meta(ge=2, le=limits.BEAMS)] = 60
    sigma_hit: Annotated[float, Meta(ge=0.001, le=10)] = 0.2  # the deviation that it expects of a beam's end
    z_hit: _Share = 0.5  # the weight of a beam that ends on a wall
    z_rand: _Share = 0.5  # and that of one that ends anywhere
    laser_likelihood_max_dist: Annotated[float, Meta(gt=0, le=1000)] = 2.0  # no beam's end is further from a wall
    laser_min_range: float = -1.0  # shorter and longer beams than these are skipped; below 0, the laser's own hold
    laser_max_range: float = 100.0
    min_particles: _Particles = 500
    max_particles: _Particles = 2000
    pf_err: Annotated[float, Meta(gt=0, le=1000)] = 0.05  # the error and the quantile by which KLD sampling
    pf_z: _Amount = 0.99  # chooses the number of particles
    resample_interval: Annotated[int, Meta(ge=1, le=1000)] = 1  # in updates

    robot_model_type: str = _DIFFERENTIAL
    do_beamskip: bool = False
    recovery_alpha_fast: _Amount = 0.0
    recovery_alpha_slow: _Amount = 0.0

    alpha5: float = 0.2
    beam_skip_distance: float = 0.5
    beam_skip_error_threshold: float = 0.9
    beam_skip_threshold: float = 0.3
    lambda_short: float = 0.1
    z_max: float = 0.05
    z_short: float = 0.05
    base_frame_id: str = "base_footprint"
    global_frame_id: str = "map"
    odom_frame_id: str = "odom"
    scan_topic: str = "scan"
    map_topic: str = "map"
    first_map_only: bool = False
    freespace_downsampling: bool = False
    tf_broadcast: bool = True
    transform_tolerance: float = 1.0
    set_initial_pose: bool = False
    always_reset_initial_pose: bool = False
    initial_pose: _InitialPose = field(default_factory=_InitialPose)
    initialize_at_saved_pose: bool = False
    save_pose_rate: float = 0.5
    saved_pose_filepath: str = ""
    random_seed: int = -1
    introspection_mode: str = "disabled"
    allow_parameter_qos_overrides: bool = True
    use_sim_time: bool = False

    @property
    def multiplies_beams(self) -> bool:
        """Whether a particle's weight is the product of its beams' likelihoods, and not a sum."""
        return self.laser_model_type == "likelihood_field_prob"

    def ranges(self, laser_range: float) -> tuple[float, float]:
        """The least and the most range of a beam that counts, for a laser that reaches so far."""
        if self.laser_max_range > 0:
            laser_range = min(laser_range, self.laser_max_range)
        return max(self.laser_min_range, 0.0), laser_range

    def changed(self, parameters: dict[str, str | float]) -> "Amcl":
        """A copy in which these parameters have these values."""
        return structs.replace(self, **parameters)

    def unsimulated(self) -> dict[str, str]:
        """For each parameter that asks for what is not simulated, what the runs have in its place."""
        stand_ins = {}
        if self.laser_model_type == "beam":
            stand_ins["laser_model_type"] = "likelihood_field"
        if self.robot_model_type not in (_DIFFERENTIAL, "differential"):  # as ROS 2 Galactic and earlier have it
            stand_ins["robot_model_type"] = "the differential model"
        if self.do_beamskip and self.multiplies_beams:
            stand_ins["do_beamskip"] = "all beams"
        if self.recovery_alpha_fast or self.recovery_alpha_slow:
            stand_ins["recovery_alpha_fast" if self.recovery_alpha_fast else "recovery_alpha_slow"] = "no recovery"
        return stand_ins


FILTER_KEYS = Amcl.__struct_fields__[: Amcl.__struct_fields__.index("alpha5")]
"""The first two groups: the parameters that change the filter."""

AmclSection = Literal["shipped", "tuned"] | Amcl
"""What a world may say: as Nav2 ships it, well tuned, or the parameters that differ from the shipped ones."""


def tuned_parameters(alphas_of_robots: Sequence[Sequence[float]], present: Sequence[Amcl]) -> dict[str, str | float]:
    """What to change in these AMCLs, so that they multiply their beams and have ten times the noisiest alphas."""
    wanted: dict[str, str | float] = {"laser_model_type": "likelihood_field_prob"}
    for number, alphas in enumerate(zip(*alphas_of_robots, strict=True), 1):
        wanted[f"alpha{number}"] = float(f"{_INFLATION * max(alphas):.3g}")
    return {key: value for key, value in wanted.items() if any(value != getattr(amcl, key) for amcl in present)}
