// Draws what the page does not edit of a site: its masks and its lanes.
import { byId, fill, html, pin, svg } from "./dom.js";
import { picture } from "./scene.js";

const MOST_ARROWS = 2000; // more would hide the map, and slow it down
const ARROW_AT = 0.62; // of a lane's length, so that a lane and its way back each show their arrow
let addresses = [];

function maskImage({ label, frame, png }) {
  const bytes = Uint8Array.from(atob(png), (character) => character.charCodeAt(0));
  addresses.push(URL.createObjectURL(new Blob([bytes], { type: "image/png" })));
  return svg("g", { "aria-label": label }, picture(addresses.at(-1), frame));
}

function laneArrow([[x0, y0], [x1, y1]]) {
  const degrees = (-Math.atan2(y1 - y0, x1 - x0) * 180) / Math.PI;
  const spot = [x0 + ARROW_AT * (x1 - x0), y0 + ARROW_AT * (y1 - y0)];
  return pin(spot, svg("path", { class: "head", d: "M-4-4 5 0-4 4Z", transform: `rotate(${degrees})` }));
}

export function drawSite({ masks, lanes }) {
  for (const address of addresses) URL.revokeObjectURL(address);
  addresses = [];
  fill(byId("masks"), masks.map(maskImage));
  const lines = svg("path", { d: lanes.map(([from, to]) => `M${from}L${to}`).join("") });
  fill(byId("lanes"), lanes.length && lines, lanes.length <= MOST_ARROWS && lanes.map(laneArrow));
  const labels = [...masks.map(({ label }) => label), lanes.length && "lane"].filter(Boolean);
  const entry = (label) => html("label", {}, html("i", { class: label.split(" ").at(-1) }), label);
  fill(byId("legend"), labels.map(entry));
}
