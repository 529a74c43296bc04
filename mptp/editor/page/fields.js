// The side panel's controls.
import { fill, html } from "./dom.js";
import { set as redraw } from "./store.js";

const field = (label, control) => html("label", { class: "field" }, label, control);

export const note = (text) => html("p", { class: "note" }, text);

export const button = (label, onclick, more = {}) => html("button", { onclick, "data-key": label, ...more }, label);

export function text(label, value, set) {
  const onchange = ({ target }) => {
    const typed = target.value.trim();
    target.value = value; // it stays so if `set` refuses
    set(typed);
  };
  return field(label, html("input", { type: "text", value, "data-key": label, onchange }));
}

/** `set` gets undefined for an empty field. */
export function number(label, value, set, placeholder) {
  const onchange = ({ target }) => set(target.value === "" ? undefined : target.valueAsNumber);
  return field(label, html("input", { type: "number", step: "any", value, placeholder, "data-key": label, onchange }));
}

/** `none` is the wording of an empty choice, if there is to be one. */
export function choice(label, value, names, set, none) {
  const chosen = names.find((name) => name.toLowerCase() === String(value).toLowerCase()) ?? value;
  const options = [...new Set([...names, chosen])].filter(Boolean);
  const select = html(
    "select",
    { "data-key": label, onchange: ({ target }) => set(target.value || undefined) },
    none && html("option", { value: "" }, none),
    options.map((name) => html("option", { value: name, selected: name === chosen }, String(name))),
  );
  return field(label, select);
}

export function tick(label, checked, set) {
  const box = html("input", { type: "checkbox", checked, "data-key": label, onchange: (e) => set(e.target.checked) });
  return html("label", { class: "tick" }, box, label);
}

const shownFor = new WeakMap();

// A control that is replaced between the press and the release loses its click.
let isPressed = false;
document.querySelector("aside").addEventListener("pointerdown", ({ target }) => (isPressed = !target.closest("select")));
for (const type of ["pointerup", "pointercancel"]) {
  addEventListener(type, () => {
    isPressed = false;
    redraw();
  });
}

// And a field that is replaced while the user types loses the text.
let typedIn = null;
addEventListener("input", ({ target }) => (typedIn = target));
for (const type of ["change", "focusout"]) {
  addEventListener(type, () => {
    if (typedIn) redraw();
    typedIn = null;
  });
}

/** Only if `basis` has changed, and with the focus kept, so that an answer from the server never disturbs typing. */
export function refill(section, basis, build) {
  if (isPressed || section.contains(typedIn) || shownFor.get(section) === JSON.stringify(basis)) return;
  shownFor.set(section, JSON.stringify(basis));
  const key = section.contains(document.activeElement) && document.activeElement.dataset.key;
  fill(section, build());
  const successor = [...section.querySelectorAll("[data-key]")].find((each) => each.dataset.key === key);
  successor?.focus();
  successor?.select?.(); // as after a Tab, so that typing replaces the value
}
