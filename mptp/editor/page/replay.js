// Replays simulated runs along a slider, and marks where runs fail.
import { byId, fill, listed, pin, svg } from "./dom.js";
import { floorNames, state } from "./store.js";

const slider = byId("moment");
const SECONDS = 10; // for the whole of a replay
let paths = [];
let failures = [];
let frame = null;

/** In a building, the third number of a path's point and the fourth of a failure count the floor. */
const isInView = (floorNumber) => (floorNames()[floorNumber] ?? "") === state.floor;

/** The parts of a path that are on the floor in view. */
function trailsOf(points) {
  const trails = [];
  points.forEach((point, n) => {
    if (!isInView(point[2])) return;
    if (n === 0 || point[2] !== points[n - 1][2]) trails.push([]);
    trails.at(-1).push(point);
  });
  return trails.map((trail) => svg("polyline", { points: listed(trail) }));
}

function draw() {
  const step = (slider.value / slider.max) * (Math.max(...paths.map(({ points }) => points.length)) - 1);
  const hasFailed = ({ points, fails }) => fails && step >= points.length - 1;
  const drawn = (path) => {
    const { points } = path;
    const [last, next] = [0, 1].map((n) => points[Math.min(Math.floor(step) + n, points.length - 1)]);
    const here = last[2] === next[2] ? last.map((value, axis) => value + (next[axis] - value) * (step % 1)) : last;
    const trails = trailsOf([...points.slice(0, Math.floor(step) + 1), here]);
    const robot = isInView(here[2]) && pin(here, svg("circle", { r: 4.5 }));
    return svg("g", { class: `run ${hasFailed(path) ? "failed" : ""}` }, trails, robot);
  };
  fill(byId("runs").lastChild, step > 0 && paths.map(drawn));
  const runsIn = (some) => new Set(some.map(({ run }) => run)).size; // a fleet's run has a path for each robot
  byId("tally").textContent = `${runsIn(paths.filter(hasFailed))} of ${runsIn(paths)} shown have failed`;
}

function stop() {
  cancelAnimationFrame(frame);
  frame = null;
  byId("play").textContent = "Replay";
}

function play() {
  const began = performance.now() - 1000 * SECONDS * ((slider.value / slider.max) % 1);
  const advance = () => {
    slider.value = ((performance.now() - began) / 1000 / SECONDS) * slider.max;
    draw();
    if (slider.value === slider.max) stop();
    else frame = requestAnimationFrame(advance);
  };
  byId("play").textContent = "Pause";
  advance();
}

export function showRuns(runs) {
  stop();
  [paths, slider.value, byId("replay").hidden] = [runs?.paths ?? [], 0, !runs];
  failures = runs?.failures ?? [];
  drawRuns();
}

/** Draws the floor in view, and leaves the replay where it is. */
export function drawRuns() {
  const cross = (spot) => pin(spot, svg("path", { class: "cross", d: "M-4-4 4 4M-4 4 4-4" }));
  fill(byId("runs"), failures.filter((failure) => isInView(failure[3])).map(cross), svg("g"));
  if (paths.length) draw();
}

byId("play").addEventListener("click", () => (frame ? stop() : play()));
slider.addEventListener("input", () => {
  stop();
  draw();
});
