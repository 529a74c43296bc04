// A timetable for each robot of a plan of jobs.
import { html } from "./dom.js";
import { note } from "./fields.js";
import { legsOf } from "./route.js";

/** Rows of driving carry the number of their leg on the map. */
export function timetables(plan, { robots }) {
  const legs = new Map(legsOf(plan).map((leg) => [leg.action, leg]));
  const line = ({ start, kind, text, action }) => {
    const leg = kind === "drive" && legs.get(plan.actions[action]);
    const badge = html("span", { class: "badge" }, leg && String(leg.number));
    badge.style.background = leg ? leg.colour : "none";
    return html("li", {}, html("time", {}, `${start} s`), badge, text);
  };
  const table = ({ name, rows }) => [
    html("h2", {}, `Timetable of ${name}`),
    rows.length ? html("ol", { class: "actions timetable" }, [...rows, { start: rows.at(-1).end, text: "done" }].map(line)) : note("Nothing to do."),
  ];
  return robots.map(table);
}
