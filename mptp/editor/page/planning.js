// Asks for a plan, and shows its figures, its actions and its files.
import { ofThisTab, request, TAB } from "./api.js";
import { busyWith } from "./busy.js";
import { catchUp } from "./disk.js";
import { alertOf, byId, html } from "./dom.js";
import { button, choice, note, refill } from "./fields.js";
import { switchTo } from "./floors.js";
import { keyOf } from "./panel.js";
import { drawRuns, showRuns } from "./replay.js";
import { drawRoute, legsOf, lengthOf, ridesOf } from "./route.js";
import { backdrop, basis, committed, set, state } from "./store.js";
import { timeline } from "./timeline.js";
import { timetables } from "./timetable.js";

const DOWNLOADS = { "plan.json": "↓ Plan", "nav2-path.yaml": "↓ Nav2 paths", "nav2.yaml": "↓ Waypoints", "steps.csv": "↓ Steps" };
const LOCALISERS = { shipped: "AMCL as Nav2 ships it", tuned: "a well tuned AMCL", custom: "AMCL with the file's parameters" };
const RISKY = 0.05;
let cost;
let count = 0;

const planBasis = () => JSON.stringify([basis(), cost]);
const isStale = () => Boolean(state.result) && state.result.basis !== planBasis();
export const refusalOfPlanner = () => (isStale() ? null : state.result?.error);
const stop = () => request(ofThisTab("stop"), {}).catch((error) => alertOf(error.message));
let starting = Promise.resolve(); // a stop must not overtake the request that it is to stop

/** Shows the plan as soon as it is found, then its risk, and last the runs. */
async function plan() {
  let madeFor = planBasis();
  const show = (answer) => {
    if (!state.result) set({ chosen: null });
    set({ result: { ...answer, basis: madeFor, number: (count += 1) } });
  };
  set({ progress: "Starting", result: null });
  let answer;
  try {
    starting = catchUp().then(() => {
      madeFor = planBasis();
      return request("plan", { layout: JSON.parse(committed()), version: state.opened.version, cost, tab: TAB });
    });
    await starting;
    while (!(answer = await request(ofThisTab("progress"))).isOver) {
      set({ progress: answer.progress });
      if (answer.drafts > (state.result?.drafts ?? 0)) show(await request(ofThisTab("result")));
      await new Promise((resolve) => setTimeout(resolve, 120));
    }
  } catch (error) {
    answer = { warnings: [], ...state.result, error: error.message, isOver: true };
  }
  set({ progress: null });
  show(answer);
}

function chooseCost(name) {
  cost = name;
  set();
}

function taskFields() {
  const { task, costs } = state.opened;
  const { needs, layout } = state;
  const costChoice = choice("Cost", cost, costs, chooseCost, "default");
  if (!task) return [costChoice, planButton(Boolean(layout.jobs?.entries.length))];
  const setter = (key) => keyOf(() => state.layout.attachments, key);
  const suggestion = (key, name, lack) =>
    name && !layout.attachments[key] &&
    button(`${lack} Click to use ${name}.`, () => setter(key)(name), { class: "mistake warning" });
  return [
    html("h2", {}, "Plan"),
    !needs.hasBridge && choice("Robot's place is", layout.attachments.position, needs.predicates, setter("position"), "not named"),
    suggestion("position", !needs.hasBridge && needs.likely, "The robot moves only once this is named."),
    needs.functions.length && choice("Distances are", layout.attachments.length, needs.functions, setter("length"), "the problem's"),
    suggestion("length", needs.unset, "The problem gives no distances, and the map can."),
    costChoice,
    planButton(true),
  ];
}

function planButton(hasTask) {
  if (!state.progress) return button("Plan", () => busyWith("Planning", plan()), { class: "primary", disabled: !hasTask });
  const label = state.result ? "Stop the runs" : "Cancel";
  return [html("progress"), html("p", { id: "progress", class: "note" }), button(label, () => starting.then(stop, stop))];
}

const percent = (share) => `${(100 * share).toFixed(1)}%`;

function rideRow({ from, to }) {
  const words = button(`lift ${to.lift} from ${from.floor} to ${to.floor}`, () => switchTo(to.floor));
  return html("li", { class: "ride" }, words, html("span", { class: "note" }, `${Number((to.time - from.time).toFixed(1))} s`));
}

function actionList(plan) {
  const legs = new Map(legsOf(plan).map((leg) => [leg.action, leg]));
  const row = (action) => {
    const leg = legs.get(action);
    const badge = html("span", { class: "badge" }, leg && String(leg.number));
    badge.style.background = leg?.colour ?? "none";
    const measure = leg ? `${lengthOf(action.trajectory).toFixed(1)} m` : action.duration && `${Number(action.duration.toFixed(1))} s`;
    const line = html("li", {}, badge, [action.name, ...action.args].join(" "), html("span", { class: "note" }, measure));
    return [line, ridesOf(action.trajectory).map(rideRow)];
  };
  return html("ol", { class: "actions" }, plan.actions.map(row));
}

/** A plain link would fail without a word, where the server has a reason to give. */
async function download(event, name) {
  event.preventDefault();
  try {
    const href = URL.createObjectURL(await request(ofThisTab(name)));
    html("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    alertOf(`Not downloaded: ${error.message}`);
  }
}

const link = ([name, label]) =>
  html("a", { class: "download", href: ofThisTab(name), download: name, onclick: (event) => download(event, name) }, label);

const figure = (value, label, kind) => html("span", { class: kind }, html("b", {}, value), label);

function riskFigure({ risk, risk_interval: interval }, isOver) {
  if (risk !== null) return figure(percent(risk), `risk, ${interval.map(percent).join(" to ")}`, risk > RISKY && "risky");
  return isOver ? figure("–", "risk, not measured") : figure("…", "risk, being measured");
}

function resultFields({ plan, timetable, runs, error, warnings, isOver }) {
  const remark = (kind) => (words) => html("p", { class: `mistake ${kind}` }, words);
  const failure = ({ count: many, action, cause }) => remark("")(`${many} ${cause} in ${action}`);
  const lost = runs?.report.failures.reduce((sum, each) => sum + each.count, 0);
  const hasPaths = plan?.actions.some(({ trajectory }) => trajectory.length);
  const links = Object.entries(DOWNLOADS).slice(0, hasPaths ? undefined : 1);
  return [
    isStale() && remark("warning")("The world or the task has changed since. Plan again."),
    error && remark("")(error),
    [...new Set(warnings)].map(remark("warning")),
    plan && [
      timetable && html("p", {}, timetable.headline),
      html(
        "div",
        { class: "figures" },
        riskFigure(plan, isOver),
        figure(`${plan.length.toFixed(1)} m`, "length"),
        !timetable && figure(plan.cost.toFixed(1), `cost, ${plan.status}`),
      ),
      runs && note(`In a second sample, ${lost.toLocaleString("en")} of ${runs.report.trials.toLocaleString("en")} runs failed.`),
      runs?.report.failures.slice(0, 3).map(failure),
      plan.amcl && note(`The risk assumes ${LOCALISERS[plan.amcl]}.`),
      !timetable && plan.notes.map(note),
      !isStale() && html("div", { class: "downloads" }, links.map(link)),
      timeline(plan, timetable),
      timetable ? [timetables(plan, timetable), plan.notes.map(note)] : actionList(plan),
    ],
  ];
}

let drawn = { result: null, floor: null };

export function showPlanning() {
  const { result, progress, needs, layout } = state;
  const shown = [needs && { ...needs, places: null }, layout.attachments, layout.jobs?.entries.length > 0, Boolean(progress), Boolean(result)];
  refill(byId("task"), shown, taskFields);
  if (progress) byId("progress")?.replaceChildren(progress);
  refill(byId("result"), [result?.number, isStale()], () => result && resultFields(result));
  for (const layer of ["route", "runs"]) byId(layer).setAttribute("opacity", isStale() ? 0.35 : 1);
  const isNew = drawn.result !== result;
  if (!isNew && drawn.floor === state.floor) return;
  const isFirst = result && !drawn.result;
  drawn = { result, floor: state.floor };
  drawRoute(result?.plan, backdrop().frame);
  if (!isNew) return drawRuns();
  showRuns(result?.runs);
  if (isFirst) byId("result").scrollIntoView({ block: "nearest" });
}

addEventListener("pagehide", () => fetch(ofThisTab("cancel"), { method: "POST", keepalive: true }).catch(() => {}));
