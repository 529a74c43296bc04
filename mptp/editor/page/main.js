// Opens the world, and ties the page's parts together.
import { request } from "./api.js";
import { busyWith } from "./busy.js";
import { check, shade, showSite } from "./checks.js";
import { showDisk, watchDisk } from "./disk.js";
import { byId } from "./dom.js";
import { fitFloor, showFloors } from "./floors.js";
import { remove } from "./items.js";
import { removeJob } from "./jobs.js";
import { showPanel } from "./panel.js";
import { editChosen } from "./places.js";
import { showPlanning } from "./planning.js";
import { save, showSaving } from "./saving.js";
import { drawFloor, drawItems } from "./scene.js";
import { backdrop, canRedo, canUndo, itemWith, open, redo, state, subscribe, undo } from "./store.js";
import { closePolygon, isOutlining, showTools, useTool } from "./tools.js";
import { keepUnsaved, offerUnsaved } from "./unsaved.js";
import { zoom } from "./view.js";

function showHistory() {
  byId("undo").disabled = !canUndo();
  byId("redo").disabled = !canRedo();
}

function onKey(event) {
  const isTyping = event.target.matches("input[type=text], input[type=number], select");
  const erase = () => (itemWith(state.chosen) ? remove(itemWith(state.chosen)) : removeJob(state.chosen));
  const withControl = isTyping ? { s: save } : { s: save, z: event.shiftKey ? redo : undo, y: redo };
  const alone = isTyping ? {} : { escape: () => useTool("select"), delete: erase, backspace: erase };
  if (event.target === document.body && state.chosen) alone.enter = editChosen;
  if (isOutlining() && !isTyping) alone.enter = closePolygon;
  if (isTyping && state.tool !== "select") alone.escape = () => useTool("select");
  const action = (event.ctrlKey || event.metaKey ? withControl : alone)[event.key.toLowerCase()];
  if (!action || byId("conflict").open) return;
  event.preventDefault();
  action();
}

/** Waits for a file with a mistake to be mended. */
async function readWorld() {
  for (;;) {
    try {
      return await busyWith("Opening", request("world"));
    } catch (error) {
      byId("disk").textContent = error.message;
      await new Promise((resolve) => setTimeout(resolve, 1000));
    }
  }
}

async function start() {
  open(await readWorld());
  showFloors();
  drawFloor(backdrop());
  fitFloor();
  const clicks = { undo, redo, fit: fitFloor, "zoom-in": () => zoom(1.5), "zoom-out": () => zoom(1 / 1.5) };
  for (const [id, action] of Object.entries(clicks)) byId(id).addEventListener("click", action);
  addEventListener("keydown", onKey);
  for (const show of [drawItems, showFloors, showTools, showPanel, showPlanning, showSaving, showHistory, check]) subscribe(show);
  subscribe(() => state.mistakes && shade());
  subscribe(() => state.mistakes && showSite());
  subscribe(showDisk);
  subscribe(keepUnsaved);
  offerUnsaved();
  watchDisk();
}

start().catch((error) => Object.assign(byId("alert"), { textContent: error.message, hidden: false }));
