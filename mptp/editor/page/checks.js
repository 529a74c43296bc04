// Keeps the mistakes and the shading up with the layout.
import { request } from "./api.js";
import { alertOf, byId, fill } from "./dom.js";
import { picture } from "./scene.js";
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

byId("shaded").addEventListener("change", ({ target }) => byId("shading").toggleAttribute("hidden", !target.checked));
