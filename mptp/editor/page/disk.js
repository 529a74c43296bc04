// Keeps the page up with the files on disk, and says so where it cannot.
import { request } from "./api.js";
import { alertOf, byId, html } from "./dom.js";
import { button, refill } from "./fields.js";
import { drawFloor } from "./scene.js";
import { backdrop, committed, floorNames, isDirty, set, startFrom, state } from "./store.js";

const PAUSE = 1000; // milliseconds between two looks
let queue = Promise.resolve();

/** Looks, joins and saves take turns, since each depends on the version that the last one left. */
export function inTurn(work) {
  const result = queue.then(work);
  queue = result.catch(() => {});
  return result;
}

/** Draws all that comes from the files anew. Checks are made again, and a plan is now out of date. */
function redraw() {
  const floor = floorNames().includes(state.floor) ? state.floor : (floorNames()[0] ?? "");
  set({ floor, edition: state.edition + 1, switches: state.switches + 1, mistakes: null });
  drawFloor(backdrop());
}

/** Shows the file as it is now, with the changes from one layout to another. Gives false if the user was editing. */
export async function join(before = state.saved, after = committed()) {
  const shown = committed();
  const { joined, ...opened } = await request("join", { before: JSON.parse(before), layout: JSON.parse(after) });
  if (JSON.stringify(state.layout) !== shown) return false;
  startFrom(opened, joined);
  set({ disk: { ...state.disk, isChanged: false } });
  redraw();
  return true;
}

async function takeInOtherFiles() {
  const { version, layout, isNew } = state.opened;
  set({ opened: { ...(await request("world")), version, layout, isNew } });
  redraw();
}

/** A changed world file is taken in at once if nothing is unsaved, and otherwise only if `mayJoin`. */
async function look(mayJoin) {
  const disk = await request(`changes?version=${state.opened.version}`).catch(() => ({ ...state.disk, isGone: true }));
  if (JSON.stringify(disk) !== JSON.stringify(state.disk)) set({ disk });
  if (disk.isGone || disk.fault) return;
  if (disk.isChanged && (mayJoin || !isDirty())) {
    if (await join()) alertOf("The page now shows the changes that were made on disk.");
  } else if (disk.revision !== state.opened.revision) {
    await takeInOtherFiles();
  }
}

export const catchUp = () => inTurn(() => look(true));

export async function watchDisk() {
  for (;;) {
    await new Promise((resolve) => setTimeout(resolve, PAUSE));
    await inTurn(() => look(false)).catch((error) => alertOf(error.message));
  }
}

function notice() {
  const { isGone, fault, isChanged } = state.disk;
  if (isGone) {
    const file = state.opened.isNew ? "the same map" : state.opened.file;
    const way = `Start mptp edit again on ${file} with --port ${location.port}, and open its address in place of this one.`;
    return `The server does not answer, so nothing is checked or saved. ${way} This browser keeps your unsaved changes.`;
  }
  if (fault) return `The page shows the files as they last were. ${fault}`;
  if (!isChanged) return null;
  const takeIn = () => catchUp().catch((error) => alertOf(error.message));
  return [html("span", {}, "The file has changed on disk, and you have unsaved changes."), button("Show both", takeIn)];
}

export const showDisk = () => refill(byId("disk"), state.disk, notice);
