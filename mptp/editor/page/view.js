// Pan and zoom: between the screen's pixels and the map's metres.
import { byId } from "./dom.js";

const map = byId("map");
const view = { x: 0, y: 0, scale: 20 }; // where the origin is on the screen, and pixels to the metre
const MARGIN = 60;
const LONGEST_BAR = 120; // pixels, of the scale bar

/** The bar is 1, 2 or 5 times a power of ten metres long: the longest of those that fits. */
function showScale() {
  const most = LONGEST_BAR / view.scale;
  const power = 10 ** Math.floor(Math.log10(most));
  const metres = [5, 2, 1].map((factor) => factor * power).find((length) => length <= most) ?? power;
  byId("scale").style.width = `${metres * view.scale}px`;
  byId("scale").textContent = `${Number(metres.toPrecision(1))} m`;
}

let shownScale;

function apply() {
  byId("plane").setAttribute("transform", `matrix(${view.scale} 0 0 ${-view.scale} ${view.x} ${view.y})`);
  map.style.setProperty("--pixel", 1 / view.scale);
  map.classList.toggle("close", view.scale > 45);
  if (shownScale === view.scale) return;
  shownScale = view.scale;
  showScale();
  map.dispatchEvent(new Event("zoom"));
}

/** Where a point is on the map's part of the screen. */
export const pixelsAt = ([x, y]) => [view.x + x * view.scale, view.y - y * view.scale];

/** Pans only if the point is out of sight. */
export function bringIntoView(point) {
  const [x, y] = pixelsAt(point);
  if (Math.min(x, y, map.clientWidth - x, map.clientHeight - y) < MARGIN) centreOn(point);
}

export const savedView = () => ({ ...view });

export function restoreView(saved) {
  Object.assign(view, saved);
  apply();
}

export const pixelsBetween = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]) * view.scale;

export function metresAt({ clientX, clientY }) {
  const { left, top } = map.getBoundingClientRect();
  return [(clientX - left - view.x) / view.scale, (view.y - clientY + top) / view.scale];
}

export function pan(dx, dy) {
  Object.assign(view, { x: view.x + dx, y: view.y + dy });
  apply();
}

export const middle = () => [(map.clientWidth / 2 - view.x) / view.scale, (view.y - map.clientHeight / 2) / view.scale];

export function zoom(factor, [x, y] = middle()) {
  const rise = Math.min(Math.max(view.scale * factor, 0.05), 2000) - view.scale;
  view.scale += rise;
  pan(-x * rise, y * rise);
}

export function centreOn([x, y]) {
  Object.assign(view, { x: map.clientWidth / 2 - x * view.scale, y: map.clientHeight / 2 + y * view.scale });
  apply();
}

export function fit({ x, y, yaw, width, height }) {
  const [cos, sin] = [Math.cos(yaw), Math.sin(yaw)];
  const across = Math.abs(width * cos) + Math.abs(height * sin);
  const up = Math.abs(width * sin) + Math.abs(height * cos);
  const covered = byId("floors").offsetWidth; // by the list of floors, on the right
  view.scale = Math.max(Math.min((map.clientWidth - covered - MARGIN) / across, (map.clientHeight - 2 * MARGIN) / up), 0.05);
  centreOn([x + (width * cos - height * sin) / 2, y + (width * sin + height * cos) / 2]);
  pan(-covered / 2, 0);
}
