// Replays simulated runs along a slider, and marks where runs fail.
import { byId, fill, listed, pin, svg } from "./dom.js";

const slider = byId("moment");
const SECONDS = 10; // for the whole of a replay
let paths = [];
let frame = null;

function draw() {
  const step = (slider.value / slider.max) * (Math.max(...paths.map(({ points }) => points.length)) - 1);
  const hasFailed = ({ points, fails }) => fails && step >= points.length - 1;
  const drawn = (path) => {
    const { points } = path;
    const [last, next] = [0, 1].map((n) => points[Math.min(Math.floor(step) + n, points.length - 1)]);
    const here = last.map((value, axis) => value + (next[axis] - value) * (step % 1));
    const trail = svg("polyline", { points: listed([...points.slice(0, Math.floor(step) + 1), here]) });
    return svg("g", { class: `run ${hasFailed(path) ? "failed" : ""}` }, trail, pin(here, svg("circle", { r: 4.5 })));
  };
  fill(byId("runs").lastChild, step > 0 && paths.map(drawn));
  byId("tally").textContent = `${paths.filter(hasFailed).length} of ${paths.length} shown have failed`;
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
  const cross = (spot) => pin(spot, svg("path", { class: "cross", d: "M-4-4 4 4M-4 4 4-4" }));
  fill(byId("runs"), runs?.failures.map(cross), svg("g"));
  if (runs) draw();
}

byId("play").addEventListener("click", () => (frame ? stop() : play()));
slider.addEventListener("input", () => {
  stop();
  draw();
});
