// Walls. A drawn map has its own. A ROS map's picture is what AMCL matches against, and is never changed,
// so a wall on it is a virtual one: a thin keepout zone, which stops the robot and not its laser.
import { add, freeName, insert } from "./items.js";
import { backdrop, change } from "./store.js";

const THICKNESS = 0.1; // metres, of a virtual wall

/** The corners of a virtual wall between two points. */
export function strip([x0, y0], [x1, y1]) {
  const heading = Math.atan2(y1 - y0, x1 - x0);
  const [dx, dy] = [(-Math.sin(heading) * THICKNESS) / 2, (Math.cos(heading) * THICKNESS) / 2];
  const corners = [[x0 + dx, y0 + dy], [x1 + dx, y1 + dy], [x1 - dx, y1 - dy], [x0 - dx, y0 - dy]];
  return corners.map((corner) => corner.map((metres) => Math.round(metres * 100) / 100));
}

/** The two ends of a virtual wall, or null for any other item. */
export function endsOf({ keys: { keepout, polygon } }) {
  if (!keepout || polygon?.length !== 4) return null;
  const sides = [[polygon[0], polygon[3]], [polygon[1], polygon[2]]];
  const isThin = ([[x0, y0], [x1, y1]]) => Math.abs(Math.hypot(x1 - x0, y1 - y0) - THICKNESS) < 0.02;
  return sides.every(isThin) ? sides.map(([[x0, y0], [x1, y1]]) => [(x0 + x1) / 2, (y0 + y1) / 2]) : null;
}

export function addWall(line) {
  if (backdrop().drawing) return add("wall", "", { line });
  change(() => {
    for (let n = 1; n < line.length; n += 1) {
      insert("zone", freeName("zone", "wall"), { polygon: strip(line[n - 1], line[n]), keepout: true });
    }
  });
}
