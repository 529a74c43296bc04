// Saves the layout, and keeps unsaved work from being lost.
import { request } from "./api.js";
import { busyWith } from "./busy.js";
import { inTurn } from "./disk.js";
import { alertOf, byId } from "./dom.js";
import { committed, isDirty, set, state } from "./store.js";

const CHANGED_ON_DISK = 409;

const finishTyping = () => document.activeElement?.blur();

export function save(anyway = false) {
  finishTyping();
  return busyWith("Saving", inTurn(() => write(anyway)));
}

async function write(anyway) {
  const saved = committed();
  try {
    const { version } = state.opened;
    Object.assign(state.opened, await request("save", { layout: JSON.parse(saved), version, anyway }));
    set({ saved });
    if (anyway) location.reload(); // for the other changes
  } catch (error) {
    if (error.status === CHANGED_ON_DISK) byId("conflict").showModal();
    else alertOf(`Not saved: ${error.message}`);
  }
}

function status() {
  if (isDirty()) return "unsaved changes";
  if (state.disk.isGone) return "no server";
  if (state.disk.isChanged || state.disk.fault) return "changed on disk";
  return state.opened.isNew ? "new" : "saved";
}

export function showSaving() {
  const { file } = state.opened;
  byId("file").textContent = file;
  byId("saved").textContent = status();
  document.title = `${isDirty() ? "• " : ""}${file} – mptp`;
}

byId("save").addEventListener("click", () => save());
byId("conflict").addEventListener("click", ({ target }) => {
  if (!target.value) return;
  byId("conflict").close();
  if (target.value === "save") save(true);
  if (target.value === "load") {
    set({ saved: committed() });
    location.reload();
  }
});
addEventListener("beforeunload", (event) => {
  finishTyping();
  if (isDirty()) event.preventDefault();
});
