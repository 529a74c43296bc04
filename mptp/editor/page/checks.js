// Keeps the mistakes, the shading and the site up with the layout.
import { request } from "./api.js";
import { alertOf, byId, fill } from "./dom.js";
import { picture } from "./scene.js";
import { drawSite } from "./site.js";
import { committed, set, state } from "./store.js";

/** One request at a time; what changed meanwhile is asked for next. */
function keptUp(basisOf, work) {
  let [done, isBusy] = [undefined, false];
  return async () => {
    if (isBusy || basisOf() === done) return;
    [done, isBusy] = [basisOf(), true];
    await work(JSON.parse(committed())).catch((error) => alertOf(error.message));
    isBusy = false;
    set();
  };
}

export const check = keptUp(committed, async (layout) => set(await request("check", { layout })));

function lighting() {
  const { items, laser } = JSON.parse(committed());
  return JSON.stringify([laser, items.filter(({ kind }) => kind === "landmark" || kind === "door")]);
}

let shadingAddress;

export const shade = keptUp(lighting, async (layout) => {
  const blob = await request("shading", { layout });
  URL.revokeObjectURL(shadingAddress);
  shadingAddress = URL.createObjectURL(blob);
  fill(byId("shading"), blob.size && picture(shadingAddress, state.opened.backdrop.frame));
});

/** All that is said of the robots, but where they start. A mistake may have hidden the site, so those count too. */
function robotKeys() {
  const { items, robot } = JSON.parse(committed());
  const starts = items.filter(({ kind }) => kind === "start").map(({ name, keys }) => [name, { ...keys, start: null }]);
  return JSON.stringify([robot, starts, state.mistakes.some(({ is_warning }) => !is_warning)]);
}

export const showSite = keptUp(robotKeys, async (layout) => {
  const site = await request("site", { layout });
  drawSite(site);
  set({ robots: site.robots });
});

byId("shaded").addEventListener("change", ({ target }) => byId("shading").toggleAttribute("hidden", !target.checked));
