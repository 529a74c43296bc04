// The sign in the header that says what the server is working on.
import { byId } from "./dom.js";

export const CHECKING = "Checking";
const tasks = []; // the words of all that is under way; the latest is shown

function show() {
  Object.assign(byId("busy"), { textContent: tasks.at(-1) ?? "", hidden: !tasks.length });
  byId("mistakes").setAttribute("aria-busy", tasks.includes(CHECKING));
}

/** Shows the words until the promise is settled, and gives its result. */
export async function busyWith(words, promise) {
  tasks.push(words);
  show();
  try {
    return await promise;
  } finally {
    tasks.splice(tasks.indexOf(words), 1);
    show();
  }
}
