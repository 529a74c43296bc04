// Keeps the mistakes, the shading and the site up with the layout.
import { request } from "./api.js";
import { alertOf, byId, fill } from "./dom.js";
import { picture } from "./scene.js";
import { drawSite } from "./site.js";
import { backdrop, committed, set, state } from "./store.js";

/** One request at a time; what changed meanwhile is asked for next. */
function keptUp(basisOf, work) {
  let [done, isBusy] = [undefined, false];
  return async () => {
    if (isBusy || basisOf() === done) return;
    [done, isBusy] = [basisOf(), true];
    await work(JSON.parse(committed()), state.floor).catch((error) => alertOf(error.message));
    isBusy = false;
    set();
  };
}

export const check = keptUp(committed, async (layout) => set(await request("check", { layout })));

function lighting() {
  const { items, laser } = JSON.parse(committed());
  return JSON.stringify([state.switches, laser, items.filter(({ kind }) => kind === "landmark" || kind === "door")]);
}

let shadingAddress;

export const shade = keptUp(lighting, async (layout, floor) => {
  const blob = await request("shading", { layout, floor });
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
  const site = await request("site", { layout, floor });
  if (floor === state.floor) drawSite(site);
  set({ robots: site.robots });
});

byId("shaded").addEventListener("change", ({ target }) => byId("shading").toggleAttribute("hidden", !target.checked));
