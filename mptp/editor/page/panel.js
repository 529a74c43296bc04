// The side panel's sections on the world: what it still lacks, the chosen item, the mistakes and the robot.
import { byId, html } from "./dom.js";
import { button, choice, note, number, refill, text, tick } from "./fields.js";
import { switchTo } from "./floors.js";
import { freeName, headingOf, putOn, regionsInView, remove, rename, same, spotOf, turn } from "./items.js";
import { indexOf, jobFields, placesOfJobs, showJobs } from "./jobs.js";
import { goTo, showPlaces } from "./places.js";
import { change, floorNames, floorOf, itemsOf, itemWith, jobWith, robotNamed, set, state } from "./store.js";
import { useTool } from "./tools.js";

const heading = (words) => html("h2", {}, words);
const trio = (...fields) => html("div", { class: "trio" }, fields);

/** A setter for one key, which an empty field takes out. */
export const keyOf = (owner, key) => (value) =>
  change(() => (value === undefined ? delete owner()[key] : (owner()[key] = value)));

function showNeeds() {
  const lacks = (kind) => (name) => !itemsOf(kind).some((item) => same(item.name, name));
  const robots = state.needs?.robots.length > 1 ? state.needs.robots.filter(lacks("start")) : [];
  const wanted = [
    ...(robots.length || itemsOf("start").length ? [] : [["the start", "start", null]]),
    ...robots.map((name) => [`start of ${name}`, "start", name]),
    ...(state.needs?.places ?? placesOfJobs()).filter(lacks("region")).map((name) => [name, "point", name]),
  ];
  const chip = ([label, tool, name]) => {
    const isActive = state.nextName === name && (state.tool === "start") === (tool === "start") && state.tool !== "select";
    const use = () => useTool(tool === "point" && state.tool === "polygon" ? "polygon" : tool, name);
    return button(label, use, { class: "chip", "aria-pressed": String(isActive) });
  };
  refill(byId("needs"), [wanted, state.nextName, state.tool], () =>
    wanted.length && [heading("Still to place"), html("div", { class: "buttons" }, wanted.map(chip))],
  );
}

function zoneFields(item) {
  const { keys } = item();
  const setter = (key) => keyOf(() => item().keys, key);
  return [
    tick("Keep out", Boolean(keys.keepout), (on) => setter("keepout")(on || undefined)),
    tick("One way", keys.one_way != null, (on) => setter("one_way")(on ? 0 : undefined)),
    number("Speed limit (m/s)", keys.speed, setter("speed"), "none"),
  ];
}

/** A lift's time, and for each floor a way to its stop there, or to placing one. */
function liftFields(item) {
  const { keys, name } = item();
  const chip = (floor) => {
    const hasStop = Object.hasOwn(keys.stops, floor);
    const visit = () => {
      switchTo(floor);
      useTool(hasStop ? "select" : "lift", hasStop ? null : name);
    };
    return hasStop ? button(`stop on ${floor}`, visit) : button(`add a stop on ${floor}`, visit, { class: "chip" });
  };
  const setSeconds = (seconds) => change(() => (item().keys.seconds = seconds ?? keys.seconds));
  return [number("A ride takes (s)", keys.seconds, setSeconds), html("div", { class: "buttons" }, floorNames().map(chip))];
}

/** It keeps its coordinates, and the view follows it. */
function moveTo(item, floor) {
  change(() => putOn(item, floor));
  switchTo(floor);
  set({ chosen: item.id });
}

/** A footprint is typed in the file, and leaves no radius to set. */
const radiusField = (robot, field) => (robot.footprint ? note("It has a footprint.") : field);

function itemFields(id) {
  const item = () => itemWith(id); // undoing replaces every object
  const { kind, keys, name } = item();
  const spot = () => spotOf(item());
  const axis = (label, n) => number(label, spot()[n], (value) => change(() => (spot()[n] = value ?? spot()[n])));
  const own = (label, key, usual) => number(label, keys[key], keyOf(() => item().keys, key), usual);
  const degrees = headingOf(item()) == null ? null : Math.round((headingOf(item()) * 1800) / Math.PI) / 10;
  const rooms = regionsInView().map((region) => region.name);
  const room = (label, n) => choice(label, keys.between[n], rooms, (to) => change(() => (item().keys.between[n] = to)));
  const robot = robotNamed(name);
  return [
    heading(kind[0].toUpperCase() + kind.slice(1)),
    kind !== "wall" && text("Name", name, (to) => rename(item(), to)),
    state.floor && (kind === "start" || kind === "region") && choice("Floor", floorOf(item()), floorNames(), (to) => moveTo(item(), to)),
    trio(
      spot() && [axis("x (m)", 0), axis("y (m)", 1)],
      degrees !== null && number("Heading (°)", degrees, (to) => change(() => turn(item(), ((to ?? 0) * Math.PI) / 180))),
    ),
    kind === "start" && name && trio(radiusField(robot, own("Own radius", "radius", robot.radius)), own("Own speed", "speed", robot.speed)),
    kind === "region" &&
      tick("End facing one way", degrees !== null, (on) => keyOf(() => item().keys, "heading")(on ? 0 : undefined)),
    kind === "zone" && zoneFields(item),
    kind === "lift" && liftFields(item),
    kind === "door" && [room("Between", 0), room("and", 1)],
    (kind === "region" || kind === "door") && own("Largest trace", "max_trace", "any"),
    html(
      "div",
      { class: "buttons" },
      button("Delete", () => remove(item())),
      kind === "lift" && spot() && button("Delete this stop", () => change(() => delete item().keys.stops[state.floor])),
      kind === "start" && button("Add a robot", () => useTool("start", name ? freeName("start", "robot") : "robot2")),
    ),
  ];
}

function showMistakes() {
  const entry = ({ message, item: id, is_warning }) => {
    const visit = () => (jobWith(id) ? set({ chosen: id }) : goTo(id));
    const name = jobWith(id) ? `Job ${indexOf(id) + 1}` : itemWith(id)?.name;
    return button(name && !message.includes(name) ? `${name}: ${message}` : message, visit, { class: `mistake ${is_warning ? "warning" : ""}` });
  };
  refill(byId("mistakes"), state.mistakes, () => {
    if (!state.mistakes) return note("Checking the world…");
    return state.mistakes.length ? state.mistakes.map(entry) : html("p", { class: "good" }, "✓ No mistakes in this world");
  });
}

function robotFields() {
  const defaults = { ...state.opened.defaults, robot: { ...state.opened.defaults.robot, ...state.robots[""] } };
  const field = (section, label, key) =>
    number(label, state.layout[section][key], keyOf(() => state.layout[section], key), defaults[section][key]);
  const fit = (on) => change((layout) => (layout.laser = on ? { range: defaults.laser.range } : null));
  return [
    heading("Robot"),
    trio(
      radiusField({ ...defaults.robot, ...state.layout.robot }, field("robot", "Radius (m)", "radius")),
      field("robot", "Clearance (m)", "clearance"),
      field("robot", "Speed (m/s)", "speed"),
    ),
    tick("It has a laser", Boolean(state.layout.laser), fit),
    state.layout.laser &&
      trio(field("laser", "Range (m)", "range"), field("laser", "View (°)", "field_of_view_deg"), field("laser", "Match (m)", "match_std")),
    state.layout.laser && localiserField(),
  ];
}

/** AMCL's own parameters are typed in the file, so they are offered only if the file had them. */
function localiserField() {
  const own = state.opened.layout.amcl;
  const sections = { "as Nav2 ships it": "shipped", "well tuned": "tuned" };
  if (typeof own === "object") sections["with the file's parameters"] = own;
  if (state.opened.hasNav2Params) sections["as in nav2_params"] = null;
  const present = state.layout.amcl ?? (state.opened.hasNav2Params ? null : "shipped");
  const names = Object.keys(sections);
  const chosen = names.find((name) => JSON.stringify(sections[name]) === JSON.stringify(present));
  return choice("Its AMCL is", chosen, names, (name) => change((layout) => (layout.amcl = sections[name])));
}

export function showPanel() {
  const item = itemWith(state.chosen);
  showNeeds();
  const job = jobWith(state.chosen);
  const shown = [item, job && [job, indexOf(job.id), state.layout.jobs.spreadsheet], state.floor, state.robots, itemsOf("region").map((each) => each.name)];
  refill(byId("selected"), shown, () => (job ? jobFields(job.id) : item && itemFields(item.id)));
  showJobs();
  showMistakes();
  showPlaces();
  refill(byId("robot"), [state.layout.robot, state.layout.laser, state.layout.amcl, state.robots], robotFields);
}
