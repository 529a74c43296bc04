// What the pointer does on the map. A drag moves an item or the view; a click uses the tool.
import { alertOf, byId, fill, listed, pin, svg } from "./dom.js";
import { add, addDoor, addStart, addStop, centreOf, freeName, pointsOf, putOn, regionsInView, rounded, turn } from "./items.js";
import { backdrop, change, commit, isInView, itemsOf, itemWith, set, state } from "./store.js";
import { metresAt, pan, pixelsBetween, zoom } from "./view.js";
import { addWall, endsOf, strip } from "./walls.js";

const map = byId("map");
const SLIP = 4; // pixels by which a click may move
const SNAP = 9;
const SHUT_DOOR = "It is shut, like a wall, until an action of the domain opens it.";
const OPEN_DOOR = "Jobs take it to be open; only a PDDL task finds it shut.";
const HINTS = {
  select: () => "Drag an item to move it, or the floor to pan. Scroll to zoom.",
  start: (name) => `Click where ${name ?? "the robot"} starts, then drag its arrow.`,
  point: (name) => (name ? `Click where ${name} is, or choose Polygon region for an area.` : "Click each place. Enter names it, and Esc ends."),
  wall: () => `Click the corners, then the last again.${backdrop().drawing ? "" : " It stops the robot, not its laser."} Esc ends.`,
  polygon: (name) => `Click the corners of ${name ?? "the region"}, then the first again. Esc cancels.`,
  zone: () => "Click the corners of the zone, then the first again. It begins as a keepout. Esc cancels.",
  landmark: () => "Click on the face of a wall. Esc ends.",
  door: () => `Click both ends of the door. ${state.opened.task ? SHUT_DOOR : OPEN_DOOR}`,
  lift: (name) => `Click the middle of ${name ? `${name}'s` : "the"} cabin on this floor.`,
};
let corners = [];
let press = null;

export function useTool(tool, nextName = null) {
  if (tool === "door" && regionsInView().length < 2) {
    alertOf("A door joins two regions of one floor, so place those first.");
    return useTool("select");
  }
  corners = [];
  sketch();
  set({ tool, nextName });
}

function sketch(cursor) {
  const line = svg("polyline", { points: listed(cursor ? [...corners, cursor] : corners) });
  fill(byId("sketch"), corners.length && line, corners.map((each) => pin(each, svg("circle", { class: "handle", r: 4 }))));
}

function addRegion(keys) {
  add("region", state.nextName ?? freeName("region"), keys);
  useTool(state.tool === "point" && !state.nextName ? "point" : "select");
}

export const isOutlining = () => ["polygon", "zone", "wall"].includes(state.tool) && corners.length > 0;

function endWall() {
  if (corners.length < 2) return;
  addWall(corners);
  useTool("wall");
}

export function closePolygon() {
  if (state.tool === "wall") return endWall();
  if (corners.length < 3) return;
  if (state.tool === "polygon") return addRegion({ polygon: corners });
  add("zone", freeName("zone"), { polygon: corners, keepout: true });
  useTool("select");
}

function addCorner(point) {
  const isOn = (corner) => corner && pixelsBetween(corner, point) < SNAP;
  if (state.tool === "wall" && corners.length > 2 && isOn(corners[0])) corners.push([...corners[0]]);
  if (isOn(corners[0]) || isOn(corners.at(-1))) closePolygon();
  else corners.push(point);
}

const CLICKS = {
  select: () => set({ chosen: null }),
  start(point) {
    const [lone, other] = itemsOf("start");
    if (lone && !other && !state.nextName) {
      change(() => {
        lone.keys.start = [...point, lone.keys.start?.[2] ?? 0];
        if (!isInView(lone)) putOn(lone, state.floor);
      });
      set({ chosen: lone.id });
    } else addStart(state.nextName, point);
    useTool("select");
  },
  point: (point) => addRegion({ point }),
  polygon: addCorner,
  zone: addCorner,
  wall: addCorner,
  landmark: (point) => add("landmark", freeName("landmark", "l"), { point }),
  lift(point) {
    addStop(state.nextName, point);
    useTool("select");
  },
  door(point) {
    if (corners.push(point) < 2) return;
    addDoor(corners);
    useTool("select");
  },
};

function drag({ item, grip, from, before, ends }, [x, y]) {
  if (ends && grip !== undefined && grip !== "heading") {
    item.keys.polygon = strip(...ends.with(Number(grip), [x, y]));
    return;
  }
  if (grip === "heading") return turn(item, Math.atan2(y - centreOf(item)[1], x - centreOf(item)[0]));
  pointsOf(item).forEach((point, n) => {
    if (grip !== undefined && Number(grip) !== n) return;
    [point[0], point[1]] = [rounded(before[n][0] + x - from[0]), rounded(before[n][1] + y - from[1])];
  });
}

map.addEventListener("pointerdown", (event) => {
  if (event.button > 1 || !event.isPrimary || !state.layout) return;
  document.activeElement?.blur();
  const mayPick = state.tool === "select" && event.button === 0;
  const item = mayPick && itemWith(event.target.closest("[data-id]")?.dataset.id);
  const grip = event.target.closest("[data-grip]")?.dataset.grip;
  press = { item, grip, ends: item && endsOf(item), wasChosen: item?.id === state.chosen, from: metresAt(event), before: item && structuredClone(pointsOf(item)), last: event };
  map.setPointerCapture(event.pointerId);
  if (item) set({ chosen: item.id });
});

map.addEventListener("pointermove", (event) => {
  const [x, y] = metresAt(event);
  if (corners.length) sketch([x, y]);
  if (!press || !event.isPrimary) return;
  const [dx, dy] = [event.clientX - press.last.clientX, event.clientY - press.last.clientY];
  if (!press.hasMoved && Math.hypot(dx, dy) < SLIP) return;
  Object.assign(press, { hasMoved: true, last: event });
  if (!press.item) return pan(dx, dy);
  drag(press, [x, y]);
  set();
});

map.addEventListener("pointermove", (event) => {
  const [x, y] = metresAt(event).map((metres) => metres.toFixed(2));
  byId("cursor").textContent = `x ${x} m, y ${y} m`;
});

/** A second click on an item reaches the one that it hides. */
function chooseBeneath({ clientX, clientY }) {
  const ids = document.elementsFromPoint(clientX, clientY).map((each) => each.closest("[data-id]")?.dataset.id);
  set({ chosen: ids.find((id) => id && id !== state.chosen) ?? state.chosen });
}

function release(event) {
  if (!press || !event.isPrimary) return;
  if (press.item && press.wasChosen && !press.hasMoved) chooseBeneath(event);
  else if (press.item) commit();
  else if (!press.hasMoved && event.type === "pointerup" && event.button === 0) CLICKS[state.tool](metresAt(event).map(rounded));
  press = null;
  sketch();
}

map.addEventListener("pointerup", release);
map.addEventListener("pointercancel", release);
map.addEventListener(
  "wheel",
  (event) => {
    event.preventDefault();
    zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.0015)), metresAt(event));
  },
  { passive: false },
);

const isRegion = (tool) => tool === "point" || tool === "polygon";
for (const button of byId("tools").children) {
  const { tool } = button.dataset;
  button.addEventListener("click", () => useTool(tool, isRegion(tool) && isRegion(state.tool) ? state.nextName : null));
}

export function showTools() {
  for (const button of byId("tools").children) button.setAttribute("aria-pressed", button.dataset.tool === state.tool);
  map.classList.toggle("placing", state.tool !== "select");
  byId("hint").textContent = HINTS[state.tool](state.nextName);
}
