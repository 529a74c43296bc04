// Draws the floor and the items on it.
import { byId, fill, listed, pin, svg } from "./dom.js";
import { centreOf, headingOf, pointsOf, spotOf } from "./items.js";
import { beginLayer, label, spreadLabels } from "./labels.js";
import { allItems, backdrop, isInView, robotNamed, state } from "./store.js";
import { endsOf } from "./walls.js";

const STAR = "M0-9 2.6-3.5 8.6-2.8 4.2 1.4 5.3 7.3 0 4.4-5.3 7.3-4.2 1.4-8.6-2.8-2.6-3.5Z";
const CABIN = "M-10-10H10V10H-10ZM-4-2 0-6 4-2M-4 2 0 6 4 2";
const MOST_NAMES = 300;
const LINE = 38; // characters of a mistake's wording

export function picture(href, { x, y, yaw, width, height }) {
  const transform = `translate(${x} ${y}) rotate(${(yaw * 180) / Math.PI})`;
  return svg("image", { href, width, height, transform, preserveAspectRatio: "none" });
}

export function drawFloor({ frame, picture: whole, drawing, clutter }) {
  const polygon = (kind) => (points) => svg("polygon", { class: kind, points: listed(points) });
  const [left, bottom, right, top] = [frame.x, frame.y, frame.x + frame.width, frame.y + frame.height];
  fill(
    byId("floor"),
    whole && picture(`floor.png?floor=${encodeURIComponent(state.floor)}&edition=${state.edition}`, whole),
    drawing && [
      polygon("ground")([[left, bottom], [right, bottom], [right, top], [left, top]]),
      drawing.obstacles.map(polygon("obstacle")),
    ],
    clutter.map(polygon("clutter")),
  );
}

function arrow(heading, isChosen) {
  return svg(
    "g",
    { transform: `rotate(${(-heading * 180) / Math.PI})`, "data-grip": "heading" },
    svg("path", { class: "arrow", d: "M8 0H30M24-5 30 0 24 5" }),
    isChosen && svg("circle", { class: "handle", cx: 39, r: 6 }),
  );
}

/** A footprint where the robot has that pose. */
export const footprintAt = (footprint, [x, y, heading], kind) =>
  svg("polygon", { class: kind, points: listed(footprint), transform: `translate(${x} ${y}) rotate(${(heading * 180) / Math.PI})` });

function body({ name, keys: { start } }) {
  const { radius, footprint } = robotNamed(name);
  if (footprint) return footprintAt(footprint, start, "body");
  return svg("circle", { class: "body", cx: start[0], cy: start[1], r: radius });
}

/** The strictest of a zone's rules, which gives it its colour. */
function ruleOf({ kind, keys }) {
  if (kind !== "zone") return "";
  if (keys.keepout) return "keepout";
  return keys.speed == null ? "one-way" : "slow";
}

function wording(message) {
  const lines = message.match(new RegExp(`\\S.{0,${LINE}}(?=\\s|$)|\\S+`, "g")) ?? [];
  return lines.slice(0, 4).map((line) => svg("text", { class: "cause" }, line));
}

function mark(kind) {
  if (kind === "landmark") return svg("path", { class: "star", d: STAR });
  if (kind === "lift") return svg("path", { class: "cabin", d: CABIN });
  return svg("circle", { class: "dot", r: 6 });
}

function drawn(item, layer, hasRoomForNames) {
  const { kind, keys, name, id } = item;
  const [isChosen, centre, heading] = [id === state.chosen, centreOf(item), headingOf(item)];
  const mistake = state.mistakes?.find((each) => each.item === id);
  const spot = spotOf(item);
  const words = kind === "zone" && keys.speed != null ? `${name}, ${keys.speed} m/s` : name || kind;
  const ends = endsOf(item);
  const isNamed = kind !== "wall" && (isChosen || mistake || (kind !== "landmark" && !ends && hasRoomForNames));
  const lines = isNamed && [svg("text", {}, words), ...(mistake ? wording(mistake.message) : [])];
  if (spot) layer.marks.push(spot);
  const verdict = mistake ? (mistake.is_warning ? "warned" : "wrong") : "";
  const handle = (point, n) => pin(point, svg("circle", { class: "handle", r: 5, "data-grip": n }));
  return svg(
    "g",
    { class: `${kind === "wall" ? "piece" : "item"} ${kind} ${ruleOf(item)} ${verdict} ${isChosen ? "chosen" : ""}`, "data-id": id },
    svg("title", {}, mistake?.message ?? words),
    keys.polygon && svg("polygon", { points: listed(keys.polygon) }),
    keys.segment && svg("polyline", { points: listed(keys.segment) }),
    keys.line && svg("polyline", { class: "wall", points: listed(keys.line), "stroke-width": backdrop().drawing.wall_thickness || 0.02 }),
    (keys.line ?? ends) && svg("polyline", { class: "grasp", points: listed(keys.line ?? ends) }),
    keys.start && body(item),
    pin(
      centre,
      spot && svg("circle", { class: "halo", r: 12 }),
      spot && mark(kind),
      heading != null && arrow(heading, isChosen),
    ),
    lines && label(layer, centre, lines, { rank: isChosen ? 0 : mistake ? 1 : 2, isArea: keys.polygon && !spot && !ends && heading == null }),
    isChosen && pointsOf(item).length > 1 && (ends ?? pointsOf(item)).map(handle),
  );
}

export function drawItems() {
  const items = allItems().filter((item) => isInView(item) && pointsOf(item).length);
  const hasRoomForNames = items.filter((item) => item.kind !== "landmark" && item.kind !== "wall").length <= MOST_NAMES;
  // What is small lies over what is large, so that it can be picked.
  const height = ({ id, kind, keys }) => {
    if (keys.polygon) return kind === "zone" ? -1 : 0;
    if (kind === "wall") return 0.5;
    if (id === state.chosen) return 3;
    return kind === "start" ? 2 : 1;
  };
  const layer = beginLayer("items");
  fill(byId("items"), items.sort((a, b) => height(a) - height(b)).map((item) => drawn(item, layer, hasRoomForNames)));
  spreadLabels();
}
