// Starts, regions, landmarks, doors, zones, walls and lifts: their geometry, and the rules for changing them.
import { alertOf } from "./dom.js";
import { change, isInView, itemsOf, set, state } from "./store.js";

export const rounded = (value) => Math.round(value * 100) / 100;
export const same = (one, other) => String(one).toLowerCase() === String(other).toLowerCase();

const LISTED_BY_FLOOR = ["landmark", "door", "zone", "wall"];
const LIFT_SECONDS = 30; // of a new lift's ride

/** The item's single point, if it has one. A lift's is its stop on the floor in view. */
export const spotOf = ({ keys }) => keys.start ?? keys.point ?? keys.stops?.[state.floor];

/** The item's own arrays, so that changing one changes the item. */
export const pointsOf = (item) => [spotOf(item), ...(item.keys.polygon ?? item.keys.segment ?? item.keys.line ?? [])].filter(Boolean);

export function centreOf(item) {
  const own = spotOf(item);
  const points = own ? [own] : pointsOf(item);
  return [0, 1].map((axis) => points.reduce((sum, point) => sum + point[axis], 0) / (points.length || 1));
}

export const headingOf = ({ keys }) => keys.start?.[2] ?? keys.heading ?? keys.one_way;

export function turn({ kind, keys }, radians) {
  const heading = Math.round(Math.atan2(Math.sin(radians), Math.cos(radians)) * 1e4) / 1e4;
  if (keys.start) keys.start[2] = heading;
  else if (kind === "zone") keys.one_way = heading;
  else keys.heading = heading;
}

export function freeName(kind, stem = kind) {
  for (let n = 1; ; n += 1) if (!itemsOf(kind).some((item) => same(item.name, stem + n))) return stem + n;
}

const listFor = (kind) => ({ zone: state.layout.zones, wall: state.layout.walls })[kind] ?? state.layout.items;

/** In the file, some kinds are listed under their floor, and the others name it. */
export function putOn(item, floor) {
  if (!floor || item.kind === "lift") return;
  if (LISTED_BY_FLOOR.includes(item.kind)) item.floor = floor;
  else item.keys.floor = floor;
}

/** Puts a new item on the floor in view and chooses it. The caller commits. */
export function insert(kind, name, keys) {
  const item = { id: crypto.randomUUID(), kind, name, keys };
  putOn(item, state.floor);
  listFor(kind).push(item);
  set({ chosen: item.id });
}

export const add = (kind, name, keys) => change(() => insert(kind, name, keys));

/** Gives the lift of that name its stop on the floor in view. Without a name, it begins a new lift. */
export function addStop(name, point) {
  const lift = itemsOf("lift").find((item) => item.name === name);
  if (!lift) return add("lift", freeName("lift"), { stops: { [state.floor]: point }, seconds: LIFT_SECONDS });
  change(() => (lift.keys.stops[state.floor] = point));
  set({ chosen: lift.id });
}

export const regionsInView = () => itemsOf("region").filter(isInView);

/** Of several robots each needs a name. */
export function addStart(name, point) {
  for (const lone of itemsOf("start").filter((item) => !item.name)) {
    const spare = ["robot1", "robot2"];
    lone.name = [...(state.needs?.robots ?? []), ...spare].find((robot) => robot !== name);
  }
  add("start", name ?? (itemsOf("start").length ? freeName("start", "robot") : ""), { start: [...point, 0] });
}

/** It joins the nearest region on either side. */
export function addDoor(segment) {
  const [[x0, y0], [x1, y1]] = segment;
  const places = regionsInView().map((item) => {
    const [x, y] = centreOf(item);
    const side = (x1 - x0) * (y - y0) > (y1 - y0) * (x - x0);
    return { name: item.name, side, gap: Math.hypot(x - (x0 + x1) / 2, y - (y0 + y1) / 2) };
  });
  const [first, ...others] = places.sort((a, b) => a.gap - b.gap);
  const second = others.find((place) => place.side !== first.side) ?? others[0];
  add("door", freeName("door"), { between: [first.name, second.name], segment });
}

/** Jobs that come from a spreadsheet are not the page's to change. */
function renameInJobs(before, after) {
  const { entries = [], rules = {}, spreadsheet } = state.layout.jobs ?? {};
  for (const { keys } of spreadsheet ? [] : entries) {
    for (const key of ["visit", "from", "to"]) if (key in keys && same(keys[key], before)) keys[key] = after;
  }
  if (rules.battery?.chargers) rules.battery.chargers = rules.battery.chargers.map((place) => (same(place, before) ? after : place));
}

export function rename(item, name) {
  const isRival = (other) => other !== item && (item.kind === "door" || other.floor === item.floor);
  const rivals = itemsOf(item.kind).filter(isRival);
  if (!name && (item.kind !== "start" || rivals.length)) return alertOf(`A ${item.kind} needs a name.`);
  if (rivals.some((other) => same(other.name, name))) return alertOf(`There is a ${item.kind} called ${name} already.`);
  change(() => {
    for (const { keys } of item.kind === "region" ? itemsOf("door") : []) {
      keys.between = keys.between.map((room) => (same(room, item.name) ? name : room));
    }
    if (item.kind === "region") renameInJobs(item.name, name);
    item.name = name;
  });
}

export function remove(item) {
  change(() => {
    listFor(item.kind).splice(listFor(item.kind).indexOf(item), 1);
    const [lone, other] = itemsOf("start");
    if (item.kind === "start" && lone && !other && !(state.needs?.robots.length > 1)) lone.name = "";
  });
  set({ chosen: null });
}
