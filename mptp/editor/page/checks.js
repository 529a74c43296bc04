// Keeps the mistakes, the shading and the site up with the layout.
import { request } from "./api.js";
import { busyWith, CHECKING } from "./busy.js";
import { alertOf, byId, fill } from "./dom.js";
import { picture } from "./scene.js";
import { drawSite } from "./site.js";
import { backdrop, basis, committed, set, state } from "./store.js";

/** One request at a time; what changed meanwhile is asked for next. */
function keptUp(basisOf, work) {
  let [done, isBusy] = [undefined, false];
  return async () => {
    if (state.disk.isGone) done = undefined;
    if (isBusy || state.disk.isGone || basisOf() === done) return;
    [done, isBusy] = [basisOf(), true];
    await work(JSON.parse(committed()), state.floor).catch((error) => alertOf(error.message));
    isBusy = false;
    set();
  };
}

const ask = (name, layout, floor) => request(name, { layout, floor, version: state.opened.version });
const warning = (message) => ({ message, item: null, is_warning: true });
const UNCHECKED = [warning("Not checked, since the server does not answer.")];

const checkLayout = keptUp(basis, async (layout) => {
  const { mistakes, needs } = await busyWith(CHECKING, ask("check", layout));
  const { isChanged, fault } = state.disk;
  if (isChanged && !fault) mistakes.unshift(warning("The page does not show the changes on disk yet."));
  set({ mistakes, needs });
});

export function check() {
  if (state.disk.isGone && state.mistakes !== UNCHECKED) set({ mistakes: UNCHECKED });
  checkLayout();
}

function lighting() {
  const { items, jobs, laser, walls } = JSON.parse(committed());
  const kinds = jobs?.entries.length ? ["landmark"] : ["landmark", "door"]; // jobs take doors to be open
  return JSON.stringify([state.switches, laser, walls, items.filter(({ kind }) => kinds.includes(kind))]);
}

let shadingAddress;

export const shade = keptUp(lighting, async (layout, floor) => {
  const blob = await busyWith("Shading the floor", ask("shading", layout, floor));
  if (floor !== state.floor) return;
  URL.revokeObjectURL(shadingAddress);
  shadingAddress = URL.createObjectURL(blob);
  fill(byId("shading"), blob.size && picture(shadingAddress, backdrop().frame));
});

/** All that is said of the robots, but where they start. A mistake may have hidden the site, so those count too. */
function robotKeys() {
  const { items, robot } = JSON.parse(committed());
  const starts = items.filter(({ kind }) => kind === "start").map(({ name, keys }) => [name, { ...keys, start: null }]);
  return JSON.stringify([state.switches, robot, starts, state.mistakes.some(({ is_warning }) => !is_warning)]);
}

export const showSite = keptUp(robotKeys, async (layout, floor) => {
  const site = await ask("site", layout, floor);
  if (floor === state.floor) drawSite(site);
  set({ robots: site.robots });
});

byId("shaded").addEventListener("change", ({ target }) => byId("shading").toggleAttribute("hidden", !target.checked));
