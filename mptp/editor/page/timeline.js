// A fleet's plan along time: one lane for each robot, with its drives in its colour and its other actions in grey.
import { html, svg } from "./dom.js";
import { note } from "./fields.js";
import { legsOf } from "./route.js";

const ROOM_FOR_NUMBER = 0.07; // the share of a lane that a bar needs to hold its leg's number

const seconds = (time) => `${Math.round(time)} s`;
const percent = (share) => `${100 * share}%`;

/** Nothing for a plan in which only one robot drives. A plan of jobs has a timetable, with the robots' names as typed. */
export function timeline(plan, timetable) {
  const legs = new Map(legsOf(plan).map((leg) => [leg.action, leg]));
  const robots = [...new Set([...legs.keys()].map(({ robot }) => robot))].sort();
  const end = Math.max(...plan.actions.map(({ start, duration }) => start + duration));
  if (robots.length < 2 || end <= 0) return null;
  const bar = (action) => {
    const { start, duration } = action;
    const leg = legs.get(action);
    const title = svg("title", {}, `${leg ? `Leg ${leg.number}` : "At work"} from ${seconds(start)} to ${seconds(start + duration)}`);
    return [
      svg("rect", { x: percent(start / end), width: percent(duration / end), height: "100%", fill: leg?.colour ?? "#9aa5b1" }, title),
      leg && duration / end > ROOM_FOR_NUMBER && svg("text", { x: percent((start + duration / 2) / end), y: 13 }, String(leg.number)),
    ];
  };
  const lane = (robot) => {
    const own = plan.actions.filter((action) => (action.robot ? action.robot === robot : action.args.includes(robot)));
    const name = timetable?.robots.find(({ rows }) => rows.some(({ action }) => plan.actions[action]?.robot === robot))?.name ?? robot;
    return [html("span", { title: name }, name), svg("svg", { role: "img", "aria-label": `When ${name} drives and works` }, own.map(bar))];
  };
  const axis = html("div", { class: "axis" }, [0, end / 2, end].map((time) => html("span", {}, seconds(time))));
  return [html("div", { class: "timeline" }, robots.map(lane), axis), note("It drives (colour), works (grey) or waits.")];
}
