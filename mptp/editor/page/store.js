// All that the page knows, and the history of the world's layout.

export const state = {
  opened: null, // the file, its backdrop and the defaults
  layout: null,
  saved: null, // the layout as last saved, in JSON
  disk: {}, // how the files stand: `isChanged`, a `fault` that keeps them from being read, or the server `isGone`
  edition: 0, // how often changes on disk have been taken in
  floor: "", // the one in view; a world without `floors` has only ""
  switches: 0, // how often another floor has come into view, each time with nothing drawn on it
  chosen: null, // the id of an item or of a job
  tool: "select",
  nextName: null, // for the item that is about to be placed
  mistakes: null, // null until the first check
  needs: null,
  robots: {}, // by name: the shape and the speed that each has once the world is read
  progress: null, // while planning
  result: null,
};

const listeners = [];
const history = { past: [], future: [], present: null };
let isDue = false;

export const subscribe = (listener) => listeners.push(listener);

/** Listeners hear of it before the next frame is drawn. */
export function set(changes = {}) {
  Object.assign(state, changes);
  if (isDue) return;
  isDue = true;
  requestAnimationFrame(() => {
    isDue = false;
    for (const listener of listeners) listener();
  });
}

export function open(opened) {
  Object.assign(history, { past: [], future: [], present: JSON.stringify(opened.layout) });
  state.disk = { isChanged: false, revision: opened.revision, fault: "" };
  set({ opened, floor: opened.floors[0]?.name ?? "", layout: structuredClone(opened.layout), needs: opened.needs, saved: history.present });
}

/** Counts changes from the file as it is now. What the layout gains by that is one step of its history. */
export function startFrom(opened, layout) {
  set({ opened, layout, needs: opened.needs, saved: JSON.stringify(opened.layout) });
  commit();
}

/** Makes what has changed in the layout one step of its history. */
export function commit() {
  const now = JSON.stringify(state.layout);
  if (now !== history.present) Object.assign(history, { past: [...history.past, history.present], future: [], present: now });
  set();
}

export function change(edit) {
  edit(state.layout);
  commit();
}

function travel(from, to) {
  if (!from.length) return;
  to.push(history.present);
  history.present = from.pop();
  set({ layout: JSON.parse(history.present) });
}

export const undo = () => travel(history.past, history.future);
export const redo = () => travel(history.future, history.past);
export const canUndo = () => history.past.length > 0;
export const canRedo = () => history.future.length > 0;
export const committed = () => history.present;
/** All that a check or a plan depends on. Once this has changed, it is out of date. */
export const basis = () => JSON.stringify([history.present, state.edition, state.disk.isChanged, state.disk.revision, state.disk.fault]);
export const isDirty = () => history.present !== state.saved;
export const allItems = () => [...state.layout.items, ...state.layout.zones, ...state.layout.walls];
export const itemWith = (id) => allItems().find((item) => item.id === id);
export const jobWith = (id) => state.layout.jobs?.entries.find((entry) => entry.id === id);
export const itemsOf = (kind) => allItems().filter((item) => item.kind === kind);

export const floorNames = () => state.opened.floors.map(({ name }) => name);
export const backdrop = () => state.opened.floors.find(({ name }) => name === state.floor)?.backdrop ?? state.opened.backdrop;

/** The floor that an item is on: the one that lists it, that it names or that its regions are on, or else the first. A lift has several. */
export function floorOf({ kind, floor, keys }) {
  if (kind === "door" && floor === undefined) {
    const room = itemsOf("region").find(({ name }) => name.toLowerCase() === String(keys.between[0]).toLowerCase());
    if (room) return floorOf(room);
  }
  const named = floor ?? keys.floor ?? (kind === "start" ? state.layout.robot.floor : undefined);
  return floorNames().includes(named) ? named : (floorNames()[0] ?? "");
}

export const isInView = (item) => (item.kind === "lift" ? Object.hasOwn(item.keys.stops, state.floor) : floorOf(item) === state.floor);

/** A robot's shape and speed. Its footprint may be Nav2's text, or be in Nav2's files, so the server reads it. */
export const robotNamed = (name) =>
  state.robots[(name ?? "").toLowerCase()] ?? Object.values(state.robots)[0] ?? state.opened.defaults.robot;
