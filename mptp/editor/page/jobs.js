// The list of jobs, the chosen job's fields, and what holds for all jobs: capacity, battery and return.
import { byId, html } from "./dom.js";
import { button, choice, note, number, refill, tick } from "./fields.js";
import { same } from "./items.js";
import { keyOf } from "./panel.js";
import { refusalOfPlanner } from "./planning.js";
import { change, itemsOf, itemWith, jobWith, set, state } from "./store.js";

const RULES = "rules of the jobs"; // the server's id for a mistake that is about no single job
const NEW_BATTERY = { metres: 400, seconds: 120 };

const jobs = () => state.layout.jobs; // undoing replaces every object
const places = () => itemsOf("region").map(({ name }) => name);
const isVisit = (keys) => !("from" in keys || "to" in keys);
const unvisited = () => places().filter((place) => !jobs().entries.some(({ keys }) => same(keys.visit, place)));

/** The places that the jobs name, each once. */
export function placesOfJobs() {
  const named = (jobs()?.entries ?? []).flatMap(({ keys }) => [keys.visit, keys.from, keys.to]);
  return [...new Set(named.filter((name) => typeof name === "string"))];
}

/** Those that the check has found, and what the planner has said of a job that it could not do. */
function mistakesOf(id) {
  const found = (state.mistakes ?? []).filter(({ item }) => item === id);
  const opening = `Job ${indexOf(id) + 1}: `;
  const refusal = refusalOfPlanner()?.split("\n").find((line) => line.startsWith(opening));
  return found.length || !refusal ? found : [{ message: refusal.slice(opening.length) }];
}

function addJobs(list) {
  const entries = list.map((keys) => ({ id: crypto.randomUUID(), keys }));
  change(() => jobs().entries.push(...entries));
  set({ chosen: entries.length === 1 ? entries[0].id : null });
}

/** The chosen place, or else the first that no job visits. */
function likelyPlace() {
  const chosen = itemWith(state.chosen);
  return chosen?.kind === "region" ? chosen.name : (unvisited()[0] ?? places()[0]);
}

function addDelivery() {
  const from = likelyPlace();
  addJobs([{ from, to: places().find((place) => place !== from) }]);
}

export const indexOf = (id) => jobs().entries.findIndex((entry) => entry.id === id);

export function removeJob(id) {
  if (!jobWith(id) || jobs().spreadsheet) return;
  change(() => jobs().entries.splice(indexOf(id), 1));
}

function move(id, step) {
  const to = indexOf(id) + step;
  if (to < 0 || to >= jobs().entries.length) return;
  change(() => jobs().entries.splice(to, 0, ...jobs().entries.splice(indexOf(id), 1)));
}

function wordsFor(keys) {
  const what = isVisit(keys) ? `Visit ${keys.visit ?? "?"}` : `${keys.from ?? "?"} → ${keys.to ?? "?"}`;
  const details = [
    keys.load != null && `load ${keys.load}`,
    keys.seconds && `stay ${keys.seconds} s`,
    keys.earliest && `from ${keys.earliest} s`,
    keys.latest != null && `by ${keys.latest} s`,
  ];
  return [what, ...details.filter(Boolean)].join(", ");
}

const remark = ({ message }) => html("p", { class: "mistake" }, message);

function row({ id, keys }, index) {
  const control = (sign, words, action) =>
    button(sign, action, { "data-key": `${sign} ${id}`, "aria-label": `${words} job ${index + 1}`, title: words, class: "small" });
  const choose = () => set({ chosen: id });
  return html(
    "li",
    {},
    button(`${index + 1}. ${wordsFor(keys)}`, choose, { class: "job", "data-key": id, "aria-pressed": String(id === state.chosen) }),
    !jobs().spreadsheet && [
      control("↑", "Move up", () => move(id, -1)),
      control("↓", "Move down", () => move(id, 1)),
      control("×", "Delete", () => removeJob(id)),
    ],
    mistakesOf(id).map(remark),
  );
}

function waysToAdd() {
  if (jobs().spreadsheet) {
    const detach = () => change(() => (jobs().spreadsheet = null));
    return [note(`These come from ${jobs().spreadsheet}, which the page never changes.`), button("Edit a copy of them", detach)];
  }
  if (!places().length) return note("Put places on the map with Point region. Then list here what is to be done at them.");
  return html(
    "div",
    { class: "buttons" },
    button("+ Visit", () => addJobs([{ visit: likelyPlace() }])),
    button("+ Delivery", addDelivery, { disabled: places().length < 2 }),
    button("Visit all", () => addJobs(unvisited().map((visit) => ({ visit }))), { disabled: !unvisited().length }),
  );
}

function batteryFields() {
  const battery = () => jobs().rules.battery;
  const chargers = () => battery().chargers ?? [];
  const setChargers = (names) => change(() => (battery().chargers = names));
  const without = (name) => chargers().filter((other) => other !== name);
  const chip = (name) => button(`${name} ×`, () => setChargers(without(name)), { "aria-label": `No charger at ${name}`, class: "chip" });
  const others = places().filter((place) => !chargers().some((charger) => same(charger, place)));
  return [
    number("A charge lasts (m)", battery().metres, keyOf(battery, "metres")),
    number("Charging takes (s)", battery().seconds, keyOf(battery, "seconds"), 0),
    choice("Add a charger at", undefined, others, (name) => name && setChargers([...chargers(), name]), "choose a place"),
    chargers().length && html("div", { class: "buttons" }, chargers().map(chip)),
  ];
}

function ruleFields() {
  const { rules } = jobs();
  const setter = (key) => keyOf(() => jobs().rules, key);
  return [
    tick("End where it began", rules.return !== false, (on) => setter("return")(on ? undefined : false)),
    number("Capacity", rules.capacity, setter("capacity"), "no limit"),
    tick("It has a battery", Boolean(rules.battery), (on) => setter("battery")(on ? { ...NEW_BATTERY, chargers: [] } : undefined)),
    rules.battery && batteryFields(),
  ];
}

/** For the panel's section on what is chosen. */
export function jobFields(id) {
  const { keys } = jobWith(id);
  const setter = (key) => keyOf(() => jobWith(id).keys, key);
  const place = (label, key) => choice(label, keys[key], places(), setter(key), keys[key] == null && "choose a place");
  const amount = (label, key, usual) => number(label, keys[key], setter(key), usual);
  return html(
    "fieldset",
    { disabled: Boolean(jobs().spreadsheet) },
    html("h2", {}, `Job ${indexOf(id) + 1}`),
    isVisit(keys) ? place("Visit", "visit") : [place("Pick up at", "from"), place("Deliver to", "to"), amount("Load", "load", 1)],
    html("div", { class: "trio" }, amount("Stay (s)", "seconds", 0), amount("Earliest (s)", "earliest", 0), amount("Latest (s)", "latest", "any")),
  );
}

export function showJobs() {
  if (!jobs()) return;
  const { entries } = jobs();
  refill(byId("jobs"), [jobs(), places(), state.mistakes, refusalOfPlanner(), jobWith(state.chosen)?.id], () => [
    html("div", { class: "title" }, html("h2", {}, "Jobs"), html("span", { class: "note" }, state.opened.jobsFile)),
    entries.length && html("ol", { class: "jobs" }, entries.map(row)),
    entries.length > 1 && note("The planner finds the quickest order. To fix one, give the jobs times."),
    waysToAdd(),
    entries.length && [ruleFields(), mistakesOf(RULES).map(remark)],
  ]);
}
