// Keeps the labels on the map apart. In order of importance, each takes the first free one of the spots round
// its item. A label that finds none is hidden until the user zooms in.
import { byId, pin, svg } from "./dom.js";
import { pixelsAt } from "./view.js";

const LINE = 15; // all in pixels
const MARK = 9; // half the side of an item's mark
const GAP = 12; // from an item's centre to its label
const SIDES = [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]];

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "600 12px system-ui, sans-serif";
const layers = new Map(); // for each layer of the map, its labels and the points that they must leave uncovered

/** Forgets what a layer had, before it is drawn again. */
export function beginLayer(name) {
  const layer = { labels: [], marks: [] };
  layers.set(name, layer);
  return layer;
}

/** `lines` are text elements. Lower ranks choose first. An area's label would like to be on the point itself. */
export function label(layer, point, lines, { rank = 2, isArea = false } = {}) {
  lines.forEach((line, n) => line.setAttribute("y", LINE * (n - (lines.length - 1) / 2) + 4));
  const element = svg("g", { class: "label" }, lines);
  const width = Math.max(...lines.map((line) => ruler.measureText(line.textContent).width)) + 4;
  layer.labels.push({ element, point, rank, width, height: LINE * lines.length, sides: isArea ? [[0, 0], ...SIDES] : SIDES });
  return pin(point, element);
}

const overlap = (one, other) =>
  2 * Math.abs(one.x - other.x) < one.width + other.width && 2 * Math.abs(one.y - other.y) < one.height + other.height;

export function spreadLabels() {
  const all = [...layers.values()];
  const taken = all.flatMap(({ marks }) => marks.map(pixelsAt)).map(([x, y]) => ({ x, y, width: 2 * MARK, height: 2 * MARK }));
  for (const { element, point, rank, width, height, sides } of all.flatMap(({ labels }) => labels).sort((a, b) => a.rank - b.rank)) {
    const [x, y] = pixelsAt(point);
    const boxes = sides.map(([right, down]) => ({ x: x + right * (GAP + width / 2), y: y + down * (GAP + height / 2), width, height }));
    const box = boxes.find((each) => !taken.some((other) => overlap(each, other))) ?? (rank === 0 ? boxes[0] : null);
    element.classList.toggle("crowded", !box);
    if (!box) continue;
    element.setAttribute("transform", `translate(${box.x - x} ${box.y - y})`);
    taken.push(box);
  }
}

byId("map").addEventListener("zoom", spreadLabels);
