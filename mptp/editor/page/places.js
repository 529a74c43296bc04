// The list of all that has a name on the map. It is the way to the items for the keyboard.
import { byId, html } from "./dom.js";
import { button, refill } from "./fields.js";
import { switchTo } from "./floors.js";
import { add, centreOf, freeName, pointsOf, remove, rounded } from "./items.js";
import { allItems, floorNames, floorOf, isInView, itemWith, set, state } from "./store.js";
import { bringIntoView, middle } from "./view.js";

const KINDS = ["region", "start", "lift", "door", "zone", "landmark", "wall"]; // in the list's order
const MOST_ROWS = 5;

function floorToSee(item) {
  if (item.kind !== "lift") return floorOf(item);
  return floorNames().find((floor) => Object.hasOwn(item.keys.stops, floor)) ?? state.floor;
}

/** Chooses an item, and shows its floor and the item on it. */
export function goTo(id) {
  const item = itemWith(id);
  if (!item) return;
  if (!isInView(item)) switchTo(floorToSee(item));
  set({ chosen: id });
  if (isInView(item) && pointsOf(item).length) bringIntoView(centreOf(item));
}

/** Puts the cursor in the chosen item's first field, once that is drawn. */
export function editChosen() {
  requestAnimationFrame(() => byId("selected").querySelector("input")?.select());
}

function wordsFor(item) {
  const remarks = [item.name && item.kind !== "region" && item.kind, item.kind !== "lift" && floorOf(item)].filter(Boolean);
  return `${item.name || item.kind}${remarks.length ? ` (${remarks.join(", ")})` : ""}`;
}

function onkeydown(event) {
  const item = itemWith(event.target.value);
  if (!item || !["Enter", "Delete"].includes(event.key)) return;
  event.preventDefault();
  if (event.key === "Enter") return editChosen();
  const { previousElementSibling: before, nextElementSibling: after } = event.target.selectedOptions[0];
  remove(item);
  goTo((after ?? before)?.value);
}

function addInTheMiddle() {
  add("region", freeName("region"), { point: middle().map(rounded) });
  editChosen();
}

export function showPlaces() {
  const rows = KINDS.flatMap((kind) => allItems().filter((item) => item.kind === kind)).map((item) => [item.id, wordsFor(item)]);
  const size = Math.min(Math.max(rows.length, 2), MOST_ROWS);
  const onchange = ({ target }) => goTo(target.value);
  refill(byId("places"), rows, () => [
    html("div", { class: "title" }, html("h2", {}, "Places"), button("Add a place", addInTheMiddle)),
    rows.length &&
      html("select", { size, "aria-label": "Places", "data-key": "list", onchange, onkeydown }, rows.map(([value, words]) => html("option", { value }, words))),
  ]);
  const list = byId("places").querySelector("select");
  if (list && list.value !== (state.chosen ?? "")) list.value = state.chosen ?? "";
}
