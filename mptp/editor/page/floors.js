// Which floor is in view, and the way to switch to another.
import { byId, fill, html } from "./dom.js";
import { refill } from "./fields.js";
import { drawFloor } from "./scene.js";
import { allItems, backdrop, floorNames, floorOf, itemWith, set, state } from "./store.js";
import { useTool } from "./tools.js";
import { fit, restoreView, savedView } from "./view.js";

const views = new Map(); // where each floor was last looked at

export const fitFloor = () => fit(backdrop().frame);

/** A half-drawn outline is dropped, and the tool stays. A lift stays chosen, so that it can be given its next stop. */
export function switchTo(floor) {
  if (floor === state.floor) return;
  views.set(state.floor, savedView());
  set({ floor, switches: state.switches + 1, chosen: itemWith(state.chosen)?.kind === "lift" ? state.chosen : null });
  useTool(state.tool, state.nextName);
  for (const layer of ["shading", "masks", "lanes"]) fill(byId(layer));
  drawFloor(backdrop());
  if (views.has(floor)) restoreView(views.get(floor));
  else fitFloor();
}

/** The floors on which something is wrong, and those that the plan drives on. */
function marks() {
  const wrong = new Set((state.mistakes ?? []).filter(({ is_warning }) => !is_warning).map(({ item }) => item));
  const faulty = allItems().filter(({ id, kind }) => wrong.has(id) && kind !== "lift");
  const driven = (state.result?.plan?.actions ?? []).flatMap(({ trajectory }) => trajectory.map(({ floor }) => floor));
  return { faulty: [...new Set(faulty.map(floorOf))], driven: [...new Set(driven)] };
}

export function showFloors() {
  byId("floors").hidden = !floorNames().length;
  byId("tools").querySelector("[data-tool=lift]").hidden = floorNames().length < 2;
  const { faulty, driven } = marks();
  const entry = (floor) => {
    const kind = `${faulty.includes(floor) ? "faulty" : ""} ${driven.includes(floor) ? "driven" : ""}`;
    const onclick = () => switchTo(floor);
    return html("button", { class: kind, "aria-pressed": String(floor === state.floor), "data-key": floor, onclick }, floor);
  };
  refill(byId("floors"), [state.floor, faulty, driven], () => floorNames().map(entry));
}
