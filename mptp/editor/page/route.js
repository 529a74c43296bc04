// Draws a plan's legs with their 95% position ellipses.
import { byId, fill, listed, pin, svg } from "./dom.js";
import { footprintAt } from "./scene.js";
import { robotNamed } from "./store.js";

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#b8558c", "#7b52ab", "#a87a08", "#2a8fc6", "#8c564b", "#5a7d2a"];
const SCALE_95 = Math.sqrt(5.991);
const MOST_NUMBERS = 60;

/** Each has its robot's colour, or else the next. */
export function legsOf(plan) {
  const drives = plan.actions.filter((action) => action.trajectory.length);
  const robots = [...new Set(drives.map((action) => action.robot))];
  const colour = (action, n) => COLOURS[(robots.length > 1 ? robots.indexOf(action.robot) : n) % COLOURS.length];
  return drives.map((action, n) => ({ action, number: n + 1, colour: colour(action, n) }));
}

/** The metres that a trajectory covers. */
export function lengthOf(trajectory) {
  const steps = trajectory.slice(1).map(({ pose: [x, y] }, n) => Math.hypot(x - trajectory[n].pose[0], y - trajectory[n].pose[1]));
  return steps.reduce((sum, step) => sum + step, 0);
}

function ellipse({ pose: [x, y], covariance: [[xx, xy], [, yy]] }) {
  const spread = Math.hypot((xx - yy) / 2, xy);
  const [rx, ry] = [spread, -spread].map((part) => SCALE_95 * Math.sqrt(Math.max((xx + yy) / 2 + part, 0)));
  const degrees = (Math.atan2(2 * xy, xx - yy) * 90) / Math.PI;
  return svg("ellipse", { rx, ry, transform: `translate(${x} ${y}) rotate(${degrees})` });
}

export function drawRoute(plan, frame) {
  const legs = plan ? legsOf(plan) : [];
  const spacing = Math.max(frame.width, frame.height) / 30;
  const drawn = ({ action: { robot, trajectory }, number, colour }) => {
    const stride = Math.max(Math.round((trajectory.length * spacing) / (lengthOf(trajectory) || 1)), 1);
    const middle = trajectory[Math.floor(0.55 * trajectory.length)].pose;
    const marked = trajectory.filter((_, n) => (trajectory.length - 1 - n) % stride === 0);
    const { footprint } = robotNamed(robot);
    return svg(
      "g",
      { class: "leg", "--colour": colour },
      marked.map(ellipse),
      footprint && marked.map(({ pose }) => footprintAt(footprint, pose, "footprint")),
      svg("polyline", { points: listed(trajectory.map((step) => step.pose)) }),
      legs.length <= MOST_NUMBERS && pin(middle, svg("circle", { r: 9 }), svg("text", { y: 4 }, String(number))),
    );
  };
  fill(byId("route"), legs.map(drawn));
}
