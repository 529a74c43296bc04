// Builds elements. Strings among the children become text nodes, so a name is never read as markup.

export const byId = (id) => document.getElementById(id);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) element.style.setProperty(name, value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Its children keep their size on the screen. */
export const pin = ([x, y], ...children) => svg("g", { class: "pin", "--x": `${x}px`, "--y": `${y}px` }, children);

export const listed = (points) => points.map(([x, y]) => `${x},${y}`).join(" ");

let alertTimer;

export function alertOf(message) {
  Object.assign(byId("alert"), { textContent: message, hidden: false });
  clearTimeout(alertTimer);
  alertTimer = setTimeout(() => (byId("alert").hidden = true), 8000);
}
