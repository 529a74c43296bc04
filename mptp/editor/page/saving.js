// Saves the layout, and keeps unsaved work from being lost.
import { request } from "./api.js";
import { alertOf, byId } from "./dom.js";
import { committed, isDirty, set, state } from "./store.js";

const CHANGED_ON_DISK = 409;

export async function save(anyway = false) {
  document.activeElement?.blur(); // so that what is being typed counts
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

export function showSaving() {
  const { file, isNew } = state.opened;
  byId("file").textContent = file;
  byId("saved").textContent = isDirty() ? "unsaved changes" : isNew ? "new" : "saved";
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
addEventListener("beforeunload", (event) => isDirty() && event.preventDefault());
