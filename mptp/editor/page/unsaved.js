// Keeps unsaved changes in the browser, and offers those of a tab that was closed or reloaded.
import { TAB } from "./api.js";
import { inTurn, join } from "./disk.js";
import { alertOf, byId, html } from "./dom.js";
import { button, refill } from "./fields.js";
import { committed, isDirty, state } from "./store.js";

const PREFIX = "unsaved ";
const OWN = PREFIX + TAB;
const PAUSE = 1000; // milliseconds between two looks for closed tabs
let keptFor;

// The browser frees a lock when its tab ends, however that happens. So changes with no lock are a closed tab's.
navigator.locks.request(OWN, () => new Promise(() => {}));

export function keepUnsaved() {
  if (!state.opened || keptFor === state.saved + committed()) return;
  keptFor = state.saved + committed();
  const record = { path: state.opened.path, before: state.saved, after: committed(), time: Date.now() };
  try {
    if (isDirty()) localStorage.setItem(OWN, JSON.stringify(record));
    else localStorage.removeItem(OWN);
  } catch {
    alertOf("This browser cannot keep a copy of your unsaved changes, so save before you leave.");
  }
}

function forget(key) {
  localStorage.removeItem(key);
  showOffers();
}

async function bringBack({ key, before, after }) {
  if (isDirty()) throw new Error("Save or undo this tab's own changes first.");
  if (!(await join(before, after))) return;
  keepUnsaved();
  forget(key);
}

function offer(record) {
  const take = () => inTurn(() => bringBack(record)).catch((error) => alertOf(error.message));
  const words = `Changes from ${new Date(record.time).toLocaleString()} were never saved.`;
  return html("p", {}, html("span", {}, words), button("Bring them back", take), button("Drop them", () => forget(record.key)));
}

async function showOffers() {
  const open = (await navigator.locks.query()).held.map(({ name }) => name);
  const keys = Object.keys(localStorage).filter((key) => key.startsWith(PREFIX) && key !== OWN && !open.includes(key));
  const records = keys.sort().map((key) => ({ key, ...JSON.parse(localStorage.getItem(key)) }));
  const ofThisFile = records.filter(({ path }) => path === state.opened.path);
  refill(byId("unsaved"), ofThisFile.map(({ key }) => key), () => ofThisFile.map(offer));
}

export function offerUnsaved() {
  showOffers();
  setInterval(showOffers, PAUSE);
}

addEventListener("pagehide", keepUnsaved);
