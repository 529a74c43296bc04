// Draws a plan's legs with their 95% position ellipses.
import { byId, fill, listed, pin, svg } from "./dom.js";
import { beginLayer, label, spreadLabels } from "./labels.js";
import { footprintAt } from "./scene.js";
import { robotNamed, state } from "./store.js";

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#b8558c", "#7b52ab", "#a87a08", "#2a8fc6", "#8c564b", "#5a7d2a"];
const SCALE_95 = Math.sqrt(5.991);
const MOST_NUMBERS = 60;
const MOST_RIDES = 4; // that are named beside one stop

/** Each has its robot's colour, or else the next. */
export function legsOf(plan) {
  const drives = plan.actions.filter((action) => action.trajectory.length);
  const robots = [...new Set(drives.map((action) => action.robot))];
  const colour = (action, n) => COLOURS[(robots.length > 1 ? robots.indexOf(action.robot) : n) % COLOURS.length];
  return drives.map((action, n) => ({ action, number: n + 1, colour: colour(action, n) }));
}

/** A trajectory cut at each ride, so that each stretch is on one floor. */
function stretchesOf(trajectory) {
  const stretches = [];
  trajectory.forEach((step, n) => {
    if (n === 0 || step.floor !== trajectory[n - 1].floor) stretches.push([]);
    stretches.at(-1).push(step);
  });
  return stretches;
}

/** Each ride's last step before it and first step after it. */
export function ridesOf(trajectory) {
  const stretches = stretchesOf(trajectory);
  return stretches.slice(1).map(([to], n) => ({ from: stretches[n].at(-1), to }));
}

/** The metres that a trajectory covers. A ride adds none. */
export function lengthOf(trajectory) {
  const gap = (one, other) => (one.floor === other.floor ? Math.hypot(one.pose[0] - other.pose[0], one.pose[1] - other.pose[1]) : 0);
  return trajectory.slice(1).reduce((sum, step, n) => sum + gap(step, trajectory[n]), 0);
}

function ellipse({ pose: [x, y], covariance: [[xx, xy], [, yy]] }) {
  const spread = Math.hypot((xx - yy) / 2, xy);
  const [rx, ry] = [spread, -spread].map((part) => SCALE_95 * Math.sqrt(Math.max((xx + yy) / 2 + part, 0)));
  const degrees = (Math.atan2(2 * xy, xx - yy) * 90) / Math.PI;
  return svg("ellipse", { rx, ry, transform: `translate(${x} ${y}) rotate(${degrees})` });
}

/** Beside each lift's stop: which legs leave the floor in view there, and which come to it. */
function rideNames(legs, layer) {
  const stops = new Map();
  const note = (lift, { floor, pose }, words) => {
    if (floor !== state.floor) return;
    if (!stops.has(lift)) stops.set(lift, { pose, lines: [] });
    stops.get(lift).lines.push(words);
  };
  for (const { action, number } of legs) {
    for (const { from, to } of ridesOf(action.trajectory)) {
      note(to.lift, from, `leg ${number} to ${to.floor}`);
      note(to.lift, to, `leg ${number} from ${from.floor}`);
    }
  }
  const written = ({ pose, lines }) => {
    const shown = lines.length > MOST_RIDES ? [...lines.slice(0, MOST_RIDES - 1), `and ${lines.length - MOST_RIDES + 1} more`] : lines;
    return label(layer, pose, shown.map((line) => svg("text", {}, line)), { rank: 1 });
  };
  return svg("g", { class: "rides" }, [...stops.values()].map(written));
}

/** Only what is driven on the floor in view. */
export function drawRoute(plan, frame) {
  const legs = plan ? legsOf(plan) : [];
  const layer = beginLayer("route");
  const spacing = Math.max(frame.width, frame.height) / 30;
  const drawn = ({ action: { robot }, colour }, trajectory) => {
    const stride = Math.max(Math.round((trajectory.length * spacing) / (lengthOf(trajectory) || 1)), 1);
    const marked = trajectory.filter((_, n) => (trajectory.length - 1 - n) % stride === 0);
    const { footprint } = robotNamed(robot);
    return svg(
      "g",
      { class: "leg", "--colour": colour },
      marked.map(ellipse),
      footprint && marked.map(({ pose }) => footprintAt(footprint, pose, "footprint")),
      svg("polyline", { points: listed(trajectory.map((step) => step.pose)) }),
    );
  };
  const numbered = ({ number, colour }, trajectory) => {
    const middle = trajectory[Math.floor(0.55 * trajectory.length)].pose;
    layer.marks.push(middle);
    const badge = pin(middle, svg("circle", { r: 9 }), svg("text", { y: 4 }, String(number)));
    return svg("g", { class: "leg-number", "--colour": colour }, badge);
  };
  const inView = ({ action }) => stretchesOf(action.trajectory).filter(([{ floor = "" }]) => floor === state.floor);
  const all = (draw) => legs.map((leg) => inView(leg).map((stretch) => draw(leg, stretch)));
  // The numbers come last, or a later leg along the same corridor would cover them.
  fill(byId("route"), all(drawn), legs.length <= MOST_NUMBERS && all(numbered), rideNames(legs, layer));
  spreadLabels();
}
